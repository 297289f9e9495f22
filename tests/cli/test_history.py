"""The convergence history is the same, whichever process takes each look."""

import multiprocessing
import os
import sys

import numpy as np
import pytest
from data import mixtures

from ossmf.core.kernels import jit
from ossmf.core.online.model import Model
from ossmf.core.settings.validation import Settings
from ossmf.report.content import convergence

pytestmark = [
    pytest.mark.skipif(sys.platform != "linux", reason="only Linux has helpers"),
    pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning"),
]


@pytest.fixture
def looks(monkeypatch):
    """Gives each moment's count and sorted components, and how many helpers there were."""
    monkeypatch.setattr(jit, "has_compiled", lambda: False)

    def looks(helpers):
        monkeypatch.setattr(convergence, "_most_helpers", lambda: helpers)
        model, others = Model.empty(Settings(n_components=3), 20), set(multiprocessing.active_children())
        with convergence.History() as taken:
            for part in np.split(mixtures(200, bands=20)[0], 5):
                model.consume(part)
                taken.look(model)
            forked = set(multiprocessing.active_children()) - others
            moments = [(one.n_seen, sorted(one.components.tolist())) for one in taken.moments()]
        assert not any(helper.is_alive() for helper in forked)
        return moments, len(forked)

    return looks


def test_helpers_find_the_same_components_and_end(looks):
    (alone, none), (helped, some) = looks(0), looks(2)
    assert helped == alone and len(alone) == 5
    assert none == 0 < some


def test_the_look_of_a_helper_that_dies_is_not_lost(looks, monkeypatch):
    monkeypatch.setattr(convergence, "_help", lambda *_: os._exit(1))
    assert looks(2)[0] == looks(0)[0]


def test_no_room_for_a_process_costs_only_time(looks, monkeypatch):
    def refuse():
        raise BlockingIOError

    monkeypatch.setattr(os, "fork", refuse)
    assert looks(2) == looks(0)
