"""A Ctrl-C, as in a notebook, leaves a model that carries on as if there had been none."""

import itertools
import signal
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from synthetic_spectra import mixtures

from ossmf import OnlineSSMF
from ossmf.core.online.interrupts import uninterrupted
from ossmf.core.screening.screen import Screen
from ossmf.core.screening.stage import ScreeningStage
from ossmf.core.simplex.tracker import SimplexTracker
from ossmf.core.solvers.job import SimplexJob

Y = mixtures(2000)[0]

every_stage = pytest.mark.parametrize(
    ("stage", "step"),
    [(ScreeningStage, "count_faults"), (Screen, "learn"), (SimplexTracker, "_adopt"), (SimplexJob, "run")],
)


@pytest.fixture(autouse=True)
def ctrl_c_raises():
    """Makes SIGINT raise KeyboardInterrupt, since a shell's background job ignores it."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler


def interrupt(monkeypatch, stage, step):
    """Raises SIGINT at the step's second call from now."""
    real, calls = getattr(stage, step), itertools.count(1)

    def interrupted(*arguments, **keywords):
        if next(calls) == 2:
            signal.raise_signal(signal.SIGINT)
        return real(*arguments, **keywords)

    monkeypatch.setattr(stage, step, interrupted)


@every_stage
def test_single_spectra_are_each_used_once(stage, step, monkeypatch):
    model = OnlineSSMF(3)
    for spectrum in Y[:1500]:
        model.partial_fit(spectrum)
    interrupt(monkeypatch, stage, step)
    with pytest.raises(KeyboardInterrupt):
        model.transform(Y[0])
    assert model.n_samples_seen_ == 1500
    np.testing.assert_allclose(model.partial_fit(Y[1500:]).components_, OnlineSSMF(3).fit(Y).components_, atol=1e-6)


@every_stage
def test_a_block_can_be_taken_up_where_it_stopped(stage, step, monkeypatch):
    model = OnlineSSMF(3).fit(Y[:100])
    model.transform(Y[0])
    interrupt(monkeypatch, stage, step)
    with pytest.raises(KeyboardInterrupt):
        model.partial_fit(Y[100:])
    assert model.components_.shape == (3, Y.shape[1]) and 100 < model.n_samples_seen_ <= len(Y)
    if len(rest := Y[model.n_samples_seen_ :]):
        model.partial_fit(rest)
    np.testing.assert_allclose(model.components_, OnlineSSMF(3).fit(Y).components_, atol=1e-6)


def test_a_second_interrupt_is_not_deferred():
    steps = []
    with pytest.raises(KeyboardInterrupt), uninterrupted():
        for step in range(3):
            signal.raise_signal(signal.SIGINT)
            steps.append(step)
    assert steps == [0]


def test_a_model_runs_in_any_thread():
    with ThreadPoolExecutor() as pool:
        assert pool.submit(OnlineSSMF(3).fit, Y).result().n_samples_seen_ == len(Y)
