"""Small designs and empty stretches: whatever holds a substance is left as it is."""

from functools import partial

import numpy as np
import pytest
from rates import holds_on_most_draws, known_fault
from seeds import seeded_rng
from standalone_screen import screened
from synthetic_spectra import gaussian, noisy, peaks, sharp_lines, small_design

from ossmf.core.screening.faults import Fault


def line_design(seed, k, n, count):
    return small_design(n, k, 50, pure=True, seed=seed, bands=300, shapes=partial(sharp_lines, count=count))[0]


def faults_both_times(spectra, k):
    """The faults found while the screen learns from the spectra, and when they are unmixed afterwards."""
    run = screened(spectra, k)
    return np.array([run.faults, run.screen.apply(spectra, remember=False)[1]])


@pytest.mark.parametrize("count", [1, 3, 8])
@pytest.mark.parametrize(("k", "n"), [(3, 3), (5, 10), (8, 8), (8, 12), (3, 20), (8, 50)])
def test_a_clean_design_is_not_touched(k, n, count):
    for seed in range(5):
        assert not faults_both_times(line_design(seed, k, n, count), k).any()


@pytest.mark.parametrize(("k", "n", "height"), [(5, 10, 10), (8, 12, 10), (3, 20, 1), (3, 50, 1)])
def test_a_spike_in_a_design_is_repaired(k, n, height):
    for seed in range(5):
        spectra = line_design(seed, k, n, count=3)
        spectra[n - 2, spectra.max(axis=0).argmin()] += height
        np.testing.assert_array_equal(screened(spectra, k).faults, Fault.SPIKE * (np.arange(n) == n - 2))


def faults_with_a_late_substance(count, seed):
    rng = seeded_rng(seed)
    abundances = np.c_[rng.dirichlet([1] * 3, 45), np.r_[np.zeros(35), np.linspace(0.2, 5, 10)]]
    abundances /= abundances.sum(axis=1, keepdims=True)
    return faults_both_times(noisy(abundances @ sharp_lines(rng, 4, 300, count), 50, rng), k=4)


# With one line, 10 of 150 draws failed, by the fault that the next test shows. With three, none of 50 did.
@pytest.mark.parametrize(("count", "failure_rate"), [(1, 0.1), (3, 0.01)])
@holds_on_most_draws()
def test_a_substance_that_a_design_brings_in_late(count, seed):
    assert not faults_with_a_late_substance(count, seed).any()


# One draw in fifteen fails, so a lucky pass is rarer than 1e-6.
@known_fault("the only line of a late substance is repaired as a spike in up to three spectra, if another line is near")
@holds_on_most_draws(failure_rate=0, first=400)
def test_the_only_line_of_a_late_substance_is_never_repaired(seed):
    assert not faults_with_a_late_substance(1, seed).any()


@pytest.mark.parametrize("width", [1.5, 20])
@pytest.mark.parametrize("drift", [0, 0.003])
@pytest.mark.parametrize("start", [27, 200])
@holds_on_most_draws(failure_rate=0.01)  # Under 1 of 65 seeds, a spectrum was repaired in one of these cases.
def test_a_chromatogram_that_rises_out_of_nothing(start, drift, width, seed):
    rng, time = seeded_rng(seed), np.arange(600)[:, None]
    amounts = gaussian(time, start + width * np.array([4, 6, 8]), width)
    baseline = drift * (1 + time / 300) * np.linspace(1, 0.3, 100)
    spectra = amounts @ peaks(rng, 3, 100) + baseline + rng.normal(0, 1e-4, (600, 100))
    faults = faults_both_times(spectra, k=3)
    assert set(faults.ravel()) <= {Fault.NONE, Fault.DARK}
    assert not faults[:, amounts.sum(axis=1) > 0.001].any()


@pytest.mark.parametrize("offset", [0, 0.01])
@pytest.mark.parametrize("first", [0, 28, 300])
@holds_on_most_draws(failure_rate=0.01)  # In 1 of 288 draws over all cases, a spectrum was repaired.
def test_a_map_with_empty_pixels(first, offset, seed):
    rng = seeded_rng(seed)
    filled = (np.arange(900) >= first) & (np.arange(900) % 50 < 40)
    spectra = (rng.dirichlet([0.3] * 3, 900) * filled[:, None]) @ sharp_lines(rng, 3, 300)
    faults = faults_both_times(spectra + rng.normal(offset, 0.001, spectra.shape), k=3)
    assert set(faults.ravel()) <= {Fault.NONE, Fault.DARK}
    assert not faults[:, filled].any()
