"""A few spectra: the answer is as good as they allow, and rounding does not decide it."""

import numpy as np
import pytest
from data import noisy, peaks
from hypothesis import given, settings
from hypothesis import strategies as st

from ossmf import OnlineSSMF, asad

seeds = st.integers(0, 10**6)


def design(seed, n, k, snr, pure):
    """Spectra in random order, the components, and the rows that are pure if any are."""
    rng = np.random.default_rng(seed)
    S, A = peaks(rng, k, 200), rng.dirichlet([1] * k, n)
    if pure:
        A[:k] = np.eye(k)
    order = rng.permutation(n)
    return noisy(A[order] @ S, snr, rng), S, np.argsort(order)[:k]


@given(seed=seeds, n=st.integers(10, 100), k=st.integers(2, 3), snr=st.sampled_from([35, 45, 60]))
def test_the_components_are_about_as_good_as_the_pure_spectra_or_better(seed, n, k, snr):
    Y, S, pure = design(seed, n, k, snr, pure=True)
    assert asad(S, OnlineSSMF(k).fit(Y).components_) < asad(S, Y[pure]) + 0.3


@settings(max_examples=30)
@given(seed=seeds, n=st.integers(10, 60), k=st.integers(2, 5), snr=st.sampled_from([25, 45]), pure=st.booleans())
def test_rounding_does_not_decide_the_answer(seed, n, k, snr, pure):
    Y, _, _ = design(seed, n, k, snr, pure)
    nudged = Y * (1 + 1e-12 * np.random.default_rng(0).standard_normal(Y.shape))
    assert asad(OnlineSSMF(k).fit(Y).components_, OnlineSSMF(k).fit(nudged).components_) < 0.01


@pytest.mark.parametrize("n", [3, 6, 20, 100, 3000])
@pytest.mark.parametrize("snr", [45, np.inf])
def test_few_spectra_and_no_noise(n, snr):
    Y, S, _ = design(0, n, 3, snr, pure=True)
    assert asad(S, OnlineSSMF(3).fit(Y).components_) < 0.6


@pytest.mark.parametrize("seed", range(3))
def test_binary_mixtures_give_components_that_were_never_measured(seed):
    rng = np.random.default_rng(seed)
    S = peaks(rng, 3, 200)
    A = np.array([np.roll([share, 1 - share, 0], turn) for share in (0.15, 0.3, 0.5, 0.7, 0.85) for turn in range(3)])
    assert asad(S, OnlineSSMF(3).fit(noisy(A @ S, 50, rng)).components_) < 1
