import numpy as np
import pytest
from data import mixtures
from leases import BANDS, lease

from ossmf import InputError
from ossmf.core.model import Model
from ossmf.wire import messages as m
from ossmf.workers import checkpointing
from ossmf.workers.checkpointing import CHECKPOINT_SECONDS, CHECKPOINT_SPECTRA, Checkpointing


def new_model(method="adaptive"):
    return Model.empty(lease(method).settings.meaning(), BANDS)


@pytest.mark.parametrize("method", ["adaptive", "paper"])
def test_the_schedule_needs_both_time_and_spectra(method):
    keeper, model, enough = Checkpointing(lease(method), now=0), new_model(method), CHECKPOINT_SPECTRA[method]
    model.pass_over(enough)
    assert keeper.on_schedule(model, CHECKPOINT_SECONDS - 0.01) is None
    assert keeper.on_schedule(model, CHECKPOINT_SECONDS).position == enough
    model.pass_over(enough - 1)
    assert keeper.on_schedule(model, 1000) is None
    model.pass_over(1)
    assert keeper.on_schedule(model, 1000).position == 2 * enough
    model.pass_over(enough)
    assert keeper.on_schedule(model, 1000 + CHECKPOINT_SECONDS - 0.01) is None


def test_a_request_gets_the_same_checkpoint_twice_only_if_it_insists():
    keeper, model = Checkpointing(lease(), now=0), new_model()
    assert keeper.on_request(model) is None
    model.pass_over(1)
    assert keeper.on_request(model).position == 1
    assert keeper.on_request(model) is None
    assert keeper.on_request(model, again=True).position == 1


def test_a_model_comes_back_from_its_parts(monkeypatch):
    monkeypatch.setattr(checkpointing, "PART_BYTES", 1000)
    model = new_model()
    model.consume(mixtures(300, bands=BANDS)[0])
    sent = Checkpointing(lease(), now=0).on_request(model)
    assert (sent.lease, max(map(len, sent.parts))) == ("L", 1000)
    keeper = Checkpointing(lease(), now=0)
    restored = keeper.restore(sent)
    assert restored.n_seen == 300
    np.testing.assert_array_equal(restored.components, model.components)
    assert keeper.on_request(restored) is None
    with pytest.raises(InputError, match="the checkpoint of 's' at 300"):
        keeper.restore(m.Checkpoint(lease="L", position=300, parts=sent.parts[:-2]))


def test_no_parts_mean_a_new_model():
    model = Checkpointing(lease("paper"), now=0).restore(m.Checkpoint(lease="L", position=0, parts=[]))
    assert (model.n_seen, model.bands, model.settings.method) == (0, BANDS, "paper")
