import math

from ossmf.workers.schedules.catching_up import PAUSE_SECONDS, STALE_SECONDS, CatchingUp


class Laggard:
    """In place of a model. It stays behind, as one does whose refinement fails."""

    def __init__(self):
        self.n_seen, self.behind, self.caught_up_at = 100, True, []

    def catch_up(self):
        self.caught_up_at.append(self.n_seen)


def test_a_pause_is_used_once():
    schedule, model = CatchingUp(now=0), Laggard()
    schedule.spectra_arrived(1)
    assert (schedule.advance(model, 1), model.caught_up_at) == (1 + PAUSE_SECONDS, [])
    assert (schedule.advance(model, 1 + PAUSE_SECONDS), model.caught_up_at) == (math.inf, [100])
    assert (schedule.advance(model, 1000), model.caught_up_at) == (math.inf, [100])


def test_spectra_that_never_pause_are_caught_up_with_all_the_same():
    schedule, model, step = CatchingUp(now=0), Laggard(), PAUSE_SECONDS / 2
    steps = round(STALE_SECONDS / step)
    for count in range(1, 2 * steps + 1):
        model.n_seen = count
        schedule.spectra_arrived(count * step)
        schedule.advance(model, count * step)
    assert model.caught_up_at == [steps, 2 * steps]


def test_time_counts_only_while_the_model_is_behind():
    schedule, model = CatchingUp(now=0), Laggard()
    model.behind = False
    assert schedule.advance(model, 1000) == math.inf
    model.behind = True
    schedule.spectra_arrived(1000)
    assert (schedule.advance(model, 1000), model.caught_up_at) == (1000 + PAUSE_SECONDS, [])
