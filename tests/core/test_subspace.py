import numpy as np
import pytest
from data import mixtures
from scipy.linalg import subspace_angles

from ossmf.core.subspace.pca import Subspace


def absorbed(Y, rank, size):
    subspace = Subspace.empty(Y.shape[1])
    for start in range(0, len(Y), size):
        subspace.absorb(Y[start : start + size], rank)
    return subspace


@pytest.mark.parametrize("size", [7, 100, 512])
@pytest.mark.parametrize("ordered", [False, True])
def test_agrees_with_the_svd_of_everything(size, ordered):
    Y, _, A = mixtures(3000, 5, bands=150, snr=25)
    Y = Y[np.argsort(A[:, 0])] if ordered else Y
    subspace = absorbed(Y, 10, size)
    _, values, directions = np.linalg.svd(Y - Y.mean(axis=0), full_matrices=False)
    np.testing.assert_allclose(subspace.mean, Y.mean(axis=0))
    np.testing.assert_allclose(subspace.energy[:4], values[:4] ** 2, rtol=2e-3)
    np.testing.assert_allclose(subspace.basis @ subspace.basis.T, np.eye(10), atol=1e-10)
    assert subspace.total == pytest.approx((values**2).sum())
    assert np.degrees(subspace_angles(subspace.basis[:4].T, directions[:4].T)).max() < 0.3


def test_a_faint_direction_that_comes_late_is_found():
    rng = np.random.default_rng(0)
    Y = rng.standard_normal((60_000, 50))
    Y[50_000:, 7] += 4 * rng.standard_normal(10_000)
    assert abs(absorbed(Y, 4, 512).basis[0, 7]) > 0.98


def test_the_frame_whitens_and_inverts():
    Y, _, _ = mixtures(500, 4, snr=np.inf)
    frame = absorbed(Y, 9, 100).frame(4)
    points = frame.points(Y)
    np.testing.assert_allclose(points.T @ points / len(Y), np.eye(4), atol=1e-9)
    np.testing.assert_allclose(frame.spectra(points), Y, atol=1e-9)
