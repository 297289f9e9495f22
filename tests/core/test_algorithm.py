"""The kernels and the model against the transcription of Algorithm 1."""

import numpy as np
import published_algorithm
import pytest
from hypothesis import given
from hypothesis import strategies as st
from seeds import seeded_rng
from synthetic_spectra import mixtures

from ossmf.core.online.model import Model
from ossmf.core.settings.validation import Settings
from ossmf.core.simplex import algorithm
from ossmf.core.solvers.sisal import Sisal


@given(
    seed=st.integers(0, 10**6),
    k=st.integers(2, 8),
    eps=st.sampled_from([1e-9, 1e-4, 0.02]),
    eta=st.sampled_from([0.0, 0.03, 0.2]),
    d=st.sampled_from([0.0, 0.2, 0.7]),
    off_plane=st.booleans(),
)
def test_the_check_keeps_what_the_algorithm_keeps(seed, k, eps, eta, d, off_plane):
    rng = seeded_rng(seed)
    Q = np.eye(k) + 0.2 * rng.standard_normal((k, k))
    noise = 0.02 * rng.standard_normal((80, k))
    points = (rng.dirichlet(np.ones(k), 80) + noise - (not off_plane) * noise.mean(1)[:, None]) @ np.linalg.inv(Q).T
    kept, new = points[:15], points[15:]

    settings = Settings(k, eps1=eps, eps2=eps, eta=eta, d=d)
    keep, violations = algorithm.observe(new, kept, Q, settings, stop_at_violation=False)

    V, outside = list(kept), [not published_algorithm.in_simplex(Q, y, eps, eps) for y in new]
    for y, violates in zip(new, outside, strict=True):
        V = [*V, y] if violates else published_algorithm.iterate(y, Q, V, None, eps, eps, eta, d)[1]
    np.testing.assert_array_equal(np.r_[kept, new[keep]], V)
    assert violations == sum(outside)
    checked = len(algorithm.observe(new, kept, Q, settings, stop_at_violation=True)[0])
    assert checked == (outside.index(True) + 1 if any(outside) else len(new))


@pytest.mark.parametrize(("k", "eta", "d"), [(3, 0.03, 0.7), (5, 0.03, 0.7), (4, 0.05, 0.4)])
def test_the_paper_method_is_the_algorithm(k, eta, d):
    """Between two moves of the subspace, the model and the transcription take the same steps."""
    Y, _, _ = mixtures(2500 if k > 3 else 5000, k, snr=20)
    model = Model.empty(Settings(k, method="paper", eta=eta, d=d), Y.shape[1])
    model.consume(Y[:700])
    tracker, compared = model.tracker, 0

    def mvcu(points, start):
        solves.append(points)
        return Sisal().solve(points, start)

    for start in range(700, len(Y), 50):
        frame, Q, V, solves, before = (
            tracker.frame,
            tracker.unmixing,
            list(tracker.relevant.points),
            [],
            tracker.n_solves,
        )
        model.consume(Y[start : start + 50])
        if tracker.frame is frame:
            for y in frame.points(Y[start : start + 50]):
                Q, V = published_algorithm.iterate(y, Q, V, mvcu, 1e-4, 1e-4, eta, d)
            np.testing.assert_array_equal(tracker.relevant.points, V)
            np.testing.assert_allclose(tracker.unmixing, Q, atol=1e-12)
            assert tracker.n_solves - before == len(solves)
            compared += len(solves)
    assert compared > 20
