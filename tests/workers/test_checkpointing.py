import numpy as np
import pytest
from data import mixtures
from leases import BANDS, lease

from ossmf.compatibility.settings import meant_by
from ossmf.core.online.model import Model
from ossmf.wire import messages as m
from ossmf.workers.flow_control import FlowControl
from ossmf.workers.schedules.checkpointing import CHECKPOINT_SECONDS, CHECKPOINT_SPECTRA, Checkpointing
from ossmf.workers.schedules.resuming import Resuming


def new_model(method="adaptive"):
    return Model.empty(meant_by(lease(method).settings), BANDS)


@pytest.fixture
def line():
    return FlowControl()


def sent(keeper, line, now):
    """The pieces of one round trip."""
    pieces = []
    for piece in keeper.pieces(now):
        line.sent += len(piece.parts[0])
        pieces.append(piece)
    line.answered(line.beat(now), now + 1)
    return pieces


@pytest.mark.parametrize("method", ["adaptive", "paper"])
def test_the_schedule_needs_both_time_and_spectra(method, line):
    keeper, model = Checkpointing(lease(method), line, position=0, now=0), new_model(method)

    def positions(more, now):
        model.pass_over(more)
        keeper.on_schedule(model, now)
        return {piece.position for _ in range(5) for piece in sent(keeper, line, now)}

    enough = CHECKPOINT_SPECTRA[method]
    assert positions(enough, CHECKPOINT_SECONDS - 0.01) == set()
    assert positions(0, CHECKPOINT_SECONDS) == {enough}
    assert positions(enough - 1, 1000) == set()
    assert positions(1, 1000) == {2 * enough}
    assert positions(enough, 1000 + CHECKPOINT_SECONDS - 0.01) == set()


def test_a_request_gets_the_same_checkpoint_again_only_if_it_was_not_accepted(line):
    keeper, model = Checkpointing(lease(), line, position=0, now=0), new_model()
    model.pass_over(1)
    for now, accepted, is_sent in (10, 0, True), (20, 0, True), (30, 1, False):
        keeper.on_request(model, accepted=accepted, now=now)
        assert bool(sent(keeper, line, now)) == is_sent


def test_a_model_goes_a_window_at_a_time_and_comes_back_from_its_pieces(line):
    keeper, model = Checkpointing(lease(), line, position=0, now=0), new_model()
    model.consume(mixtures(3000, bands=BANDS)[0])
    keeper.on_request(model, accepted=0, now=10)
    window, trips = line.window.bytes, list(iter(lambda: sent(keeper, line, 10), []))
    assert sum(len(piece.parts[0]) for piece in trips[0]) == window < trips[0][0].size
    resuming = Resuming(lease(), line)
    *unfinished, restored = (resuming.receive(piece, 0) for trip in trips for piece in trip)
    assert not any(unfinished)
    np.testing.assert_array_equal(restored.components, model.components)


def test_one_that_will_not_load_gives_way_to_the_one_before_and_then_to_a_new_model(line):
    resuming = Resuming(lease("paper"), line)
    assert [request.before for request in resuming.requests(0)] == [None]
    assert resuming.receive(m.Checkpoint(lease="L", position=900, parts=[np.ones(9, np.uint8)], size=9), 0) is None
    assert [request.before for request in resuming.requests(0)] == [900]
    model = resuming.receive(m.Checkpoint(lease="L", position=0, parts=[]), 0)
    assert (model.n_seen, model.bands, model.settings.method) == (0, BANDS, "paper")
