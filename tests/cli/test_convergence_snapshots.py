"""The convergence history is the same, whichever process takes each snapshot."""

import multiprocessing
import os
import sys

import numpy as np
import pytest
from synthetic_spectra import mixtures

from ossmf.core.kernels import jit
from ossmf.core.online.model import Model
from ossmf.core.settings.validation import Settings
from ossmf.report.content import convergence

pytestmark = [
    pytest.mark.skipif(sys.platform != "linux", reason="processes are forked only on Linux"),
    pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning"),
]


@pytest.fixture
def record_snapshots(monkeypatch):
    """Give a function that returns each snapshot's count and sorted components, and how many processes it forked."""
    monkeypatch.setattr(jit, "has_compiled", lambda: False)

    def record_snapshots(max_processes):
        monkeypatch.setattr(convergence, "_max_processes", lambda: max_processes)
        model = Model.empty(Settings(n_components=3), 20)
        others = set(multiprocessing.active_children())
        with convergence.ConvergenceRecorder() as recorder:
            for part in np.split(mixtures(200, bands=20)[0], 5):
                model.consume(part)
                recorder.record(model)
            forked = set(multiprocessing.active_children()) - others
            snapshots = [(snapshot.n_seen, sorted(snapshot.components.tolist())) for snapshot in recorder.snapshots()]
        assert not any(process.is_alive() for process in forked)
        return snapshots, len(forked)

    return record_snapshots


def test_forked_processes_find_the_same_components_and_end(record_snapshots):
    without_forks, n_forked_of_0 = record_snapshots(0)
    with_forks, n_forked_of_2 = record_snapshots(2)
    assert with_forks == without_forks and len(without_forks) == 5
    assert n_forked_of_0 == 0 < n_forked_of_2


def test_the_snapshot_of_a_process_that_dies_is_not_lost(record_snapshots, monkeypatch):
    monkeypatch.setattr(convergence, "_serve_snapshots", lambda *_: os._exit(1))
    assert record_snapshots(2)[0] == record_snapshots(0)[0]


def test_no_room_for_a_process_costs_only_time(record_snapshots, monkeypatch):
    def refuse():
        raise BlockingIOError

    monkeypatch.setattr(os, "fork", refuse)
    assert record_snapshots(2) == record_snapshots(0)
