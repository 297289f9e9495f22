import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import nnls
from seeds import seeded_rng

from ossmf import InputError, asad, rmse
from ossmf.core.unmixing.abundances import abundances, amounts


def by_trying_every_face(y, S):
    best = np.inf, None
    for size in range(1, len(S) + 1):
        for face in map(list, itertools.combinations(range(len(S)), size)):
            rest = np.linalg.lstsq((S[face[1:]] - S[face[0]]).T, y - S[face[0]])[0]
            a = np.zeros(len(S))
            a[face] = np.r_[1 - rest.sum(), rest]
            if a.min() >= 0 and (error := np.linalg.norm(y - a @ S)) < best[0]:
                best = error, a
    return best[1]


@given(st.integers(0, 10**6), st.integers(2, 6), st.sampled_from([1e-9, 1, 1e9]), st.sampled_from([0, 1000]))
def test_abundances_are_the_exact_solution(seed, k, scale, offset):
    rng = seeded_rng(seed)
    S = scale * (rng.random((k, 12)) + offset)
    Y = rng.dirichlet(np.ones(k), 6) @ S + scale * rng.choice([0, 0.3, 3], (6, 1)) * rng.standard_normal((6, 12))
    np.testing.assert_allclose(abundances(Y, S), [by_trying_every_face(y, S) for y in Y], atol=1e-8)


def test_components_that_coincide_still_give_the_best_fit():
    S = np.array([[1.0, 0, 0], [0, 1, 0], [0, 1, 0], [0.5, 0.5, 0]])
    A = abundances(np.array([[0.3, 0.7, 1], [2, -1, 0]]), S)
    np.testing.assert_allclose(A @ S, [[0.3, 0.7, 0], [1, 0, 0]], atol=1e-9)
    assert A.min() >= 0


def test_scores_match_optimally():
    assert asad([[1, 0], [0, 1]], [[0, 5], [1, 1]]) == pytest.approx(22.5)
    assert asad([[1, 0], [0, 1]], [[0, 0], [0, 1]]) == pytest.approx(45)
    assert asad([[1, 1e-9]], [[1, 0]]) == pytest.approx(np.degrees(1e-9))
    assert rmse([[1, 0], [0.5, 0.5]], [[0, 1], [0.3, 0.7]]) == pytest.approx(np.sqrt(0.08 / 4))
    with pytest.raises(InputError, match=r"\(1, 2\) and \(1, 3\)"):
        asad([[1, 0]], [[1, 0, 0]])


@pytest.mark.parametrize("k", [2, 5, 12])
def test_amounts_agree_with_scipys_nnls(k):
    rng = seeded_rng(k)
    components = rng.random((k, 40))
    spectra = rng.normal(0.3, 1, (200, k)) @ components + rng.normal(0, 0.1, (200, 40))
    spectra[0], spectra[1] = 0, -components[0]
    expected = [nnls(components.T, spectrum)[0] for spectrum in spectra]
    np.testing.assert_allclose(amounts(spectra, components), expected, atol=1e-9)
