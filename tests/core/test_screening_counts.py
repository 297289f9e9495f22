"""Counting noise is recognised, and spectra that have it are judged by it."""

import numpy as np
import pytest
from public_data import public, scene
from rates import holds_on_most_draws, known_fault
from seeds import seeded_rng
from standalone_screen import screened
from synthetic_spectra import expected_phase_counts, mixtures, noisy, peaks, phase_counts

from ossmf.core.screening.faults import Fault


def assert_only_empty_ones_are_touched(spectra, run):
    expected = np.where(spectra.any(axis=1), Fault.NONE, Fault.DARK)
    assert (run.faults != expected).sum() <= 2
    assert (run.screen.apply(spectra, remember=False)[1] != expected).sum() <= 2


# At one count in a spectrum, 4 of 60 draws were never recognised, and 6 more showed the next test's fault.
@pytest.mark.parametrize(("total", "failure_rate"), [(1, 0.2), (5, 0), (30, 0), (1000, 0), (100_000, 0)])
@holds_on_most_draws(first=2)
def test_counts_are_recognised_for_good_and_left_alone(total, seed):
    spectra = phase_counts(total, seed)
    run = screened(spectra, k=4)
    assert run.counting[-1]
    assert run.counting == sorted(run.counting)
    assert_only_empty_ones_are_touched(spectra, run)


# Rounding decides which draws show the fault. About one in ten does, so a lucky pass is rarer than 1e-6.
@known_fault("at one count in a spectrum, counting noise is recognised, given up, and recognised again")
@holds_on_most_draws(failure_rate=0, first=400)
def test_the_sparsest_counts_stay_recognised(seed):
    counting = screened(phase_counts(1, seed), k=4).counting
    assert counting == sorted(counting)


@pytest.mark.parametrize(("gain", "offset", "read_noise"), [(0.37, 0, 0), (3.7, 100, 2), (20, -5, 1), (1e-9, 0, 0)])
def test_a_detector_with_gain_offset_and_read_noise(gain, offset, read_noise):
    spectra = gain * phase_counts(300) + seeded_rng(1).normal(offset, read_noise, (1200, 256))
    run = screened(spectra, k=4)
    assert run.screen.has_counting_noise
    assert run.screen.counting_noise.gain == pytest.approx(gain, rel=0.15)
    assert_only_empty_ones_are_touched(spectra, run)


@pytest.mark.parametrize("snr", [0, 5, 15, 40, np.inf])
@pytest.mark.parametrize("clipped", [False, True])
def test_white_noise_is_never_taken_for_counting(snr, clipped):
    spectra = noisy(expected_phase_counts(100), snr, seeded_rng())
    assert not any(screened(spectra.clip(0) if clipped else spectra, k=4).counting)


def test_dead_bands_at_zero_are_no_evidence():
    spectra = mixtures(600, bands=100)[0] + 5
    spectra[:, :40] = 0
    assert not any(screened(spectra, k=3).counting)


@pytest.mark.parametrize(("name", "k"), [("samson", 3), ("jasper", 4)])
def test_materials_that_vary_are_not_counting_noise(name, k):
    assert not any(screened(scene(name)["Y"], k).counting)


def test_a_real_x_ray_map():
    spectra = np.load(public("lab/eds_map.npz"))["Y"].astype(float)
    run = screened(spectra, k=3)
    assert all(run.counting)
    assert_only_empty_ones_are_touched(spectra, run)


def test_the_choice_can_be_forced():
    assert not any(screened(phase_counts(1000), k=4, counts=False).counting)
    run = screened(mixtures(300)[0], k=3, counts=True)
    assert all(run.counting)
    assert not run.faults.any()


def test_slicing_changes_nothing():
    spectra = phase_counts(10)[:400]
    whole, single = screened(spectra, k=4), screened(spectra, k=4, at_once=1)
    assert single.counting == whole.counting
    np.testing.assert_array_equal(single.faults, whole.faults)


@pytest.mark.parametrize("total", [30, 300, 100_000])
@holds_on_most_draws(failure_rate=0.1, first=2)  # In 7 of 90 draws, not every spike was repaired.
def test_faults_among_counts_are_caught(total, seed):
    # With the spectra's own seed, the spikes would be drawn from the numbers that placed the lines, and land on them.
    clean, rng = phase_counts(total, seed), seeded_rng(seed + 1000)
    spiked, saturated = np.r_[7, 100:1200:100], np.r_[12, 150:1200:100]
    spectra = clean.copy()
    spectra[spiked, rng.integers(256, size=len(spiked))] += 10 * clean.max() + 50
    overexposed = rng.poisson(expected_phase_counts(10 * total + 1500, seed)[saturated])
    spectra[saturated] = np.minimum(overexposed, 2 * clean.max() + 10)
    run = screened(spectra, k=4)
    assert (run.faults[spiked] == Fault.SPIKE).all()
    assert (run.faults[saturated] == Fault.SATURATED).all()
    assert run.screen.has_counting_noise


@pytest.mark.parametrize(("total", "dead"), [(1, 0), (10_000, 1)])
def test_a_band_without_counts_is_dead_only_where_counts_were_due(total, dead):
    spectra = phase_counts(total)
    spectra[:, 3] = 0
    assert screened(spectra, k=4).screen.n_dead_bands == dead


def test_a_hot_band_among_sparse_counts_is_found_dead():
    spectra = phase_counts(30)
    spectra[500:, 3] = 200
    assert screened(spectra, k=4).screen.dead_values[3] == 200


def screened_after_vacuum(total, vacuum, seed):
    stray = seeded_rng(seed).poisson(1 / 256, (vacuum, 256))
    return screened(np.r_[stray, phase_counts(total, seed)], k=4)


def assert_the_sample_is_left_alone(run, vacuum):
    assert np.count_nonzero(run.faults[vacuum:]) <= 2
    assert not (run.faults == Fault.OUTLIER).any()


@pytest.mark.parametrize("total", [200, 50_000])
@pytest.mark.parametrize("vacuum", [45, 600])
def test_counts_are_recognised_after_a_start_on_vacuum(total, vacuum):
    run = screened_after_vacuum(total, vacuum, seed=0)
    assert run.screen.has_counting_noise
    assert np.count_nonzero(run.faults[vacuum + 150 :]) <= 2  # The fault below ended within 100 spectra in 160 draws.


# Of 40 draws each, 4, 3 and none failed, by the fault that the next test shows.
@pytest.mark.parametrize(("total", "vacuum", "failure_rate"), [(200, 600, 0.1), (50_000, 45, 0.1), (50_000, 600, 0.02)])
@holds_on_most_draws()
def test_a_start_on_vacuum_leaves_the_sample_alone(total, vacuum, seed):
    assert_the_sample_is_left_alone(screened_after_vacuum(total, vacuum, seed), vacuum)


# 11 of 40 draws fail, so a lucky pass is rarer than 1e-6.
@known_fault("after a start on vacuum, the lines of the first spectra of the sample are repaired as spikes")
@holds_on_most_draws(failure_rate=0.02, first=100)
def test_a_short_start_on_vacuum_leaves_a_faint_sample_alone(seed):
    assert_the_sample_is_left_alone(screened_after_vacuum(200, 45, seed), 45)


def test_shot_noise_under_strong_fluorescence():
    rng = seeded_rng()
    signal = expected_phase_counts(5000)
    hump = 10 * signal.mean(axis=0).max() * peaks(rng, 1, 256) * rng.lognormal(0, 0.5, (len(signal), 1))
    run = screened(rng.poisson(signal + hump), k=4)
    assert run.screen.has_counting_noise
    assert not run.faults.any()
