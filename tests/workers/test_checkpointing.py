"""Checkpoints are sent when they are due, and a model is loaded again from their chunks."""

import numpy as np
import pytest
from leases import BANDS, lease
from synthetic_spectra import mixtures

from ossmf.compatibility.settings import meant_by
from ossmf.core.online.model import Model
from ossmf.wire import messages as m
from ossmf.workers.flow_control import FlowControl
from ossmf.workers.inputs.checkpoint_loader import CheckpointLoader
from ossmf.workers.schedules.checkpointing import CHECKPOINT_SECONDS, CHECKPOINT_SPECTRA, CheckpointSchedule


def new_model(method="adaptive"):
    return Model.empty(meant_by(lease(method).settings), BANDS)


@pytest.fixture
def flow_control():
    return FlowControl()


def round_trip(schedule, flow_control, now):
    """Return the chunks that leave in one round trip."""
    chunks = []
    for chunk in schedule.chunks(now):
        flow_control.sent_bytes += len(chunk.parts[0])
        chunks.append(chunk)
    flow_control.note_answer(flow_control.note_heartbeat(now), now + 1)
    return chunks


@pytest.mark.parametrize("method", ["adaptive", "paper"])
def test_the_schedule_needs_both_time_and_spectra(method, flow_control):
    schedule, model = CheckpointSchedule(lease(method), flow_control, position=0, now=0), new_model(method)

    def positions(more, now):
        model.set_aside(more)
        schedule.begin_if_due(model, now)
        return {chunk.position for _ in range(5) for chunk in round_trip(schedule, flow_control, now)}

    enough = CHECKPOINT_SPECTRA[method]
    assert positions(enough, CHECKPOINT_SECONDS - 0.01) == set()
    assert positions(0, CHECKPOINT_SECONDS) == {enough}
    assert positions(enough - 1, 1000) == set()
    assert positions(1, 1000) == {2 * enough}
    assert positions(enough, 1000 + CHECKPOINT_SECONDS - 0.01) == set()


def test_a_request_gets_the_same_checkpoint_again_only_if_it_was_not_accepted(flow_control):
    schedule, model = CheckpointSchedule(lease(), flow_control, position=0, now=0), new_model()
    model.set_aside(1)
    for now, accepted_position, is_sent in (10, 0, True), (20, 0, True), (30, 1, False):
        schedule.begin_on_request(model, accepted_position=accepted_position, now=now)
        assert bool(round_trip(schedule, flow_control, now)) == is_sent


def test_a_model_goes_a_window_at_a_time_and_comes_back_from_its_chunks(flow_control):
    schedule, model = CheckpointSchedule(lease(), flow_control, position=0, now=0), new_model()
    model.consume(mixtures(3000, bands=BANDS)[0])
    schedule.begin_on_request(model, accepted_position=0, now=10)
    window, trips = flow_control.window.bytes, list(iter(lambda: round_trip(schedule, flow_control, 10), []))
    assert sum(len(chunk.parts[0]) for chunk in trips[0]) == window < trips[0][0].size
    loader = CheckpointLoader(lease(), flow_control)
    *unfinished, restored = (loader.receive(chunk, 0) for trip in trips for chunk in trip)
    assert not any(unfinished)
    np.testing.assert_array_equal(restored.components, model.components)


def test_an_unreadable_checkpoint_is_replaced_by_the_one_before_and_then_by_a_new_model(flow_control):
    loader = CheckpointLoader(lease("paper"), flow_control)
    assert [request.before for request in loader.requests(0)] == [None]
    assert loader.receive(m.Checkpoint(lease="L", position=900, parts=[np.ones(9, np.uint8)], size=9), 0) is None
    assert [request.before for request in loader.requests(0)] == [900]
    model = loader.receive(m.Checkpoint(lease="L", position=0, parts=[]), 0)
    assert (model.n_seen, model.bands, model.settings.method) == (0, BANDS, "paper")
