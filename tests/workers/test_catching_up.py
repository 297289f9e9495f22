"""A model catches up in a pause in the spectra, or after a while without one."""

import math

from ossmf.workers.schedules.catching_up import PAUSE_SECONDS, STALE_SECONDS, CatchUpSchedule


class LaggingModel:
    """This fake stays behind, as a model does whose refinement fails."""

    def __init__(self):
        self.n_seen, self.is_behind, self.caught_up_at = 100, True, []

    def catch_up(self):
        self.caught_up_at.append(self.n_seen)


def test_a_pause_is_used_once():
    schedule, model = CatchUpSchedule(now=0), LaggingModel()
    schedule.note_spectra(1)
    assert (schedule.advance(model, 1), model.caught_up_at) == (1 + PAUSE_SECONDS, [])
    assert (schedule.advance(model, 1 + PAUSE_SECONDS), model.caught_up_at) == (math.inf, [100])
    assert (schedule.advance(model, 1000), model.caught_up_at) == (math.inf, [100])


def test_the_model_catches_up_even_if_the_spectra_never_pause():
    schedule, model, step = CatchUpSchedule(now=0), LaggingModel(), PAUSE_SECONDS / 2
    steps = round(STALE_SECONDS / step)
    for count in range(1, 2 * steps + 1):
        model.n_seen = count
        schedule.note_spectra(count * step)
        schedule.advance(model, count * step)
    assert model.caught_up_at == [steps, 2 * steps]


def test_time_counts_only_while_the_model_is_behind():
    schedule, model = CatchUpSchedule(now=0), LaggingModel()
    model.is_behind = False
    assert schedule.advance(model, 1000) == math.inf
    model.is_behind = True
    schedule.note_spectra(1000)
    assert (schedule.advance(model, 1000), model.caught_up_at) == (1000 + PAUSE_SECONDS, [])
