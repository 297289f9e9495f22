import numpy as np
import pytest

from ossmf import InputError, OnlineSSMF
from ossmf.simulator.faults import Faults
from ossmf.simulator.synthetic import Sample


def collect(sample):
    spectra, coords = zip(*sample.blocks(), strict=True)
    return np.concatenate(spectra), coords[0] is not None and np.concatenate(coords)


def mixes(sample):
    return np.linalg.lstsq(sample.components.T, collect(sample)[0].T)[0].T


@pytest.mark.parametrize("width", [None, 50])
def test_mixtures_respect_the_purity_cap(width):
    A = mixes(Sample(4, count=2000, snr=np.inf, purity=0.6, width=width))
    assert 0.59 < A.max() < 0.6 + 1e-5
    assert -1e-5 < A.min() < 0.01
    np.testing.assert_allclose(A.sum(axis=1), 1, atol=1e-5)
    with pytest.raises(InputError, match="above 1/4"):
        Sample(4, purity=0.25)


def test_noise_clipping_and_seeds():
    clean, loud = (collect(Sample(count=3000, snr=snr))[0] for snr in (np.inf, 15))
    assert 10 * np.log10(np.mean(clean**2) / np.mean((loud - clean) ** 2)) == pytest.approx(15, abs=0.1)
    np.testing.assert_array_equal(collect(Sample(count=3000, clip=True))[0], np.maximum(loud, 0))
    assert not np.allclose(Sample(seed=1).components, Sample(seed=2).components)


def test_each_fault_is_what_the_model_takes_it_for():
    faults = Faults(spikes=0.02, dark=0.02, zeros=0.02, saturated=0.02, missing=0.02, no_data=0.02, dead_bands=3)
    sample = Sample(4, count=5000, snr=25, faults=faults, brightness=0.4, late=0.3, ordered=True)
    model = OnlineSSMF(4, normalize=True).fit(collect(sample)[0])
    assert model.rejected_ == pytest.approx({"dark": 200, "saturated": 100, "no_data": 100}, rel=0.25)
    assert model.repaired_ == pytest.approx({"spike": 100, "missing": 100}, rel=0.25)
    assert model.n_dead_bands_ == 3


def test_late_rare_and_sorted_streams():
    A = mixes(Sample(count=4000, snr=np.inf, late=0.5, rare=0.1, purity=1))
    assert A[:2000, 2].max() < 1e-5
    assert (A[2000:, 2] > 1e-5).mean() == pytest.approx(0.1, abs=0.02)
    assert np.diff(mixes(Sample(count=1000, snr=np.inf, ordered=True))[:, 0]).max() < 1e-5


def test_a_raster_scan_has_coordinates_and_neighbours_alike():
    sample = Sample(count=2990, snr=np.inf, width=60)
    assert collect(sample)[1][[0, 59, 60, -1]].tolist() == [[0, 0], [59, 0], [0, 1], [49, 49]]
    A = mixes(sample)[:, 0]
    assert np.corrcoef(A[60:], A[:-60])[0, 1] > 0.8
