"""Test that the simulator's spectra have the properties that its options promise."""

import numpy as np
import pytest

from ossmf import InputError, OnlineSSMF
from ossmf.simulator.effects import Effects
from ossmf.simulator.faults import Faults
from ossmf.simulator.synthetic import SimulatedSample


def spectra_and_coords(sample):
    spectra, coords = zip(*sample.blocks(), strict=True)
    return np.concatenate(spectra), coords[0] is not None and np.concatenate(coords)


def fitted_abundances(sample):
    return np.linalg.lstsq(sample.components.T, spectra_and_coords(sample)[0].T)[0].T


@pytest.mark.parametrize("width", [None, 50])
def test_mixtures_respect_the_purity_cap(width):
    A = fitted_abundances(SimulatedSample(4, count=2000, snr=np.inf, purity=0.6, width=width))
    assert 0.59 < A.max() < 0.6 + 1e-5
    assert -1e-5 < A.min() < 0.01
    np.testing.assert_allclose(A.sum(axis=1), 1, atol=1e-5)
    with pytest.raises(InputError, match="above 1/4"):
        SimulatedSample(4, purity=0.25)


def test_noise_clipping_and_seeds():
    clean, noisy = (spectra_and_coords(SimulatedSample(count=3000, snr=snr))[0] for snr in (np.inf, 15))
    assert 10 * np.log10(np.mean(clean**2) / np.mean((noisy - clean) ** 2)) == pytest.approx(15, abs=0.1)
    np.testing.assert_array_equal(spectra_and_coords(SimulatedSample(count=3000, clip=True))[0], np.maximum(noisy, 0))
    assert not np.allclose(SimulatedSample(seed=1).components, SimulatedSample(seed=2).components)


def test_each_fault_is_what_the_model_takes_it_for():
    faults = Faults(spikes=0.02, dark=0.02, zeros=0.02, saturated=0.02, missing=0.02, no_data=0.02, dead_bands=3)
    sample = SimulatedSample(4, count=5000, snr=25, faults=faults, brightness=0.4, late=0.3, ordered=True)
    model = OnlineSSMF(4, normalize=True).fit(spectra_and_coords(sample)[0])
    assert model.rejected_ == pytest.approx({"dark": 200, "saturated": 100, "no_data": 100}, rel=0.25)
    assert model.repaired_ == pytest.approx({"spike": 100, "missing": 100}, rel=0.25)
    assert model.n_dead_bands_ == 3


def test_late_rare_and_sorted_streams():
    A = fitted_abundances(SimulatedSample(count=4000, snr=np.inf, late=0.5, rare=0.1, purity=1))
    assert A[:2000, 2].max() < 1e-5
    assert (A[2000:, 2] > 1e-5).mean() == pytest.approx(0.1, abs=0.02)
    assert np.diff(fitted_abundances(SimulatedSample(count=1000, snr=np.inf, ordered=True))[:, 0]).max() < 1e-5


def test_a_raster_scan_has_coordinates_and_neighbours_alike():
    sample = SimulatedSample(count=2990, snr=np.inf, width=60)
    assert spectra_and_coords(sample)[1][[0, 59, 60, -1]].tolist() == [[0, 0], [59, 0], [0, 1], [49, 49]]
    A = fitted_abundances(sample)[:, 0]
    assert np.corrcoef(A[60:], A[:-60])[0, 1] > 0.8


def noiseless_sample(process=None, width=None, **effects):
    return SimulatedSample(count=2000, snr=np.inf, process=process, width=width, effects=Effects(**effects))


def beyond_the_mixture(sample):
    return sample.spectra() - sample.amounts() @ sample.components


def test_a_seed_keeps_its_spectra():
    spectra = SimulatedSample(4, count=600, width=30, brightness=0.3, seed=2).spectra()
    assert spectra[[0, 300, 599], [10, 200, 390]] == pytest.approx([-16.4816, 34.2506, 14.1858], abs=1e-3)


@pytest.mark.parametrize("effect", ["fluorescence", "drift", "scatter"])
def test_backgrounds_are_smooth_and_vary(effect):
    sample = noiseless_sample(**{effect: 0.2})
    background, peak = beyond_the_mixture(sample), sample.components.mean(axis=0).max()
    assert background.mean(axis=1).std() > 0.03 * peak
    assert np.abs(np.diff(background, 2)).max() < 1e-4 * peak
    assert np.abs(background).max() <= sample.effects.highest_background * peak


def test_fluorescence_bleaches_and_leaves_the_mixtures_as_they_were():
    heights = beyond_the_mixture(noiseless_sample(fluorescence=1)).max(axis=1)
    assert heights[:200].mean() > 2 * heights[-200:].mean()
    np.testing.assert_array_equal(noiseless_sample(fluorescence=1).amounts(), noiseless_sample().amounts())


@pytest.mark.parametrize("width", [None, 50])
def test_totals_vary_and_empty_spectra_lie_together(width):
    sample = noiseless_sample(width=width, total=0.3, empty=0.25)
    totals = sample.amounts().sum(axis=1)
    empty = totals == 0
    assert (empty.mean(), np.log(totals[~empty]).std()) == pytest.approx((0.25, 0.3), abs=0.02)
    assert empty[1:][empty[:-1]].mean() > 0.7
    assert np.abs(beyond_the_mixture(sample)).max() < 0.01


@pytest.mark.parametrize("k", [2, 3, 6])
def test_processes(k):
    eluted, reacted = (SimulatedSample(k, count=1000, process=name).amounts() for name in ("chromatogram", "reaction"))
    assert not eluted[:100].any() and not eluted[-100:].any()
    assert (np.diff(eluted.argmax(axis=0)) > 0).all()
    assert reacted[0, 0] == 1 and reacted[-1, -1] > 0.95 and reacted.min() >= 0
    np.testing.assert_allclose(reacted.sum(axis=1), 1)
    with pytest.raises(InputError, match="sets the amounts itself"):
        SimulatedSample(process="reaction", width=10)


def test_the_axis_shifts_over_the_run():
    sample = noiseless_sample(shift=2)
    spectra, true = sample.spectra(), sample.amounts() @ sample.components
    np.testing.assert_allclose(spectra[0, 1:], true[0, :-1], atol=0.01)
    np.testing.assert_allclose(spectra[-1, :-1], true[-1, 1:], atol=0.01)


def test_counts_are_whole_and_their_variance_is_their_mean():
    sample = noiseless_sample(photons=500)
    spectra = sample.spectra()
    assert (spectra == spectra.round()).all()
    assert (spectra.sum(axis=1).mean(), (beyond_the_mixture(sample) ** 2).sum(axis=1).mean()) == pytest.approx(
        (500, 500), rel=0.02
    )


def test_all_effects_and_faults_together():
    effects = Effects(fluorescence=0.1, drift=0.1, scatter=0.05, total=0.3, empty=0.2, shift=1, photons=20)
    faults = Faults(spikes=0.05, dark=0.05, saturated=0.05)
    spectra = SimulatedSample(count=1000, process="chromatogram", effects=effects, faults=faults).spectra()
    assert (spectra == np.abs(spectra.round())).all()
