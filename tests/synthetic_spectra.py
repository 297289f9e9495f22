"""Synthetic spectra whose components and abundances are known.

A function that takes `rng` draws from it. One that takes `seed` makes its own generator with `seeds.seeded_rng`, and so
follows the global seed. `n` is the number of spectra, `k` that of components, and `snr` is in decibels.
"""

from typing import NamedTuple

import numpy as np
from seeds import seeded_rng

LAB_AXIS = np.linspace(-1, 1, 240)


def gaussian(axis, centre, width):
    return np.exp(-0.5 * ((axis - centre) / width) ** 2)


def noisy(clean, snr, rng):
    """The spectra with white noise added."""
    return clean + np.sqrt(np.mean(clean**2)) * 10 ** (-snr / 20) * rng.standard_normal(clean.shape)


# Components


def _random_peaks(rng, k, axis, *, count, centres, widths, heights):
    """Sums of `count` Gaussians, whose centres, widths and heights are uniform in the given ranges."""
    centre, width, height = (rng.uniform(*limits, (k, count, 1)) for limits in (centres, widths, heights))
    return (height * gaussian(axis, centre, width)).sum(axis=1)


def peaks(rng, k, bands):
    """Components of four wide peaks each, on a small offset."""
    axis = np.linspace(0, 1, bands)
    return _random_peaks(rng, k, axis, count=4, centres=(0.05, 0.95), widths=(0.02, 0.06), heights=(0.3, 1)) + 0.05


def sharp_lines(rng, k, bands, count=3):
    """Components of `count` lines each, whose standard deviation is one band, on a small offset."""
    axis = np.arange(bands)
    return _random_peaks(rng, k, axis, count=count, centres=(5, bands - 5), widths=(1, 1), heights=(0.3, 1)) + 0.02


def _raman_lines(rng, k):
    """Like Raman spectra: ten lines each, a few bands wide."""
    return _random_peaks(rng, k, LAB_AXIS, count=10, centres=(-0.95, 0.95), widths=(0.012, 0.03), heights=(0.2, 1))


def _ultraviolet_bands(rng, k):
    """Like ultraviolet spectra, each with its strongest band in a place of its own."""
    centres = np.linspace(-0.7, 0.6, k)[:, None, None] + rng.normal(0, [[0.05], [0.5]], (k, 2, 1))
    return ([[1], [0.4]] * gaussian(LAB_AXIS, centres, rng.uniform(0.1, 0.25, (k, 2, 1)))).sum(axis=1)


# Abundances


def abundances_without_last(rng, n, k):
    """Uniform mixtures of all components but the last, which a test then adds where it wants it."""
    return np.c_[rng.dirichlet(np.ones(k - 1), n), np.zeros(n)]


def reaction(n, first_rate, second_rate):
    """The abundances of A, B and C in the first-order reaction A -> B -> C, over one unit of time."""
    time = np.linspace(0, 1, n)
    a = np.exp(-first_rate * time)
    b = first_rate / (second_rate - first_rate) * (a - np.exp(-second_rate * time))
    return np.c_[a, b, 1 - a - b]


# Mixtures with white noise


def mixtures(n=3000, k=3, bands=60, snr=35, seed=0, concentration=1.0, purity=1.0):
    """Spectra, their true components and their true abundances, of which none is above `purity`."""
    rng = seeded_rng(seed)
    components = peaks(rng, k, bands)
    abundances = rng.dirichlet(np.full(k, concentration), 4 * n if purity < 1 else n)
    abundances = abundances[abundances.max(axis=1) <= purity][:n]
    return noisy(abundances @ components, snr, rng), components, abundances


def rough_mixtures(n, k=3, bands=60, noise=0.01, seed=0):
    """Spectra and their components, whose bands are independent of each other. `noise` is a standard deviation."""
    rng = seeded_rng(seed)
    components = rng.random((k, bands))
    return rng.dirichlet(np.ones(k), n) @ components + noise * rng.standard_normal((n, bands)), components


def small_design(n, k, snr, *, pure, seed=0, bands=200, shapes=peaks):
    """Spectra in random order, their components, and the rows that hold the pure ones if `pure` asks for those."""
    rng = seeded_rng(seed)
    components, abundances = shapes(rng, k, bands), rng.dirichlet([1] * k, n)
    if pure:
        abundances[:k] = np.eye(k)
    order = rng.permutation(n)
    return noisy(abundances[order] @ components, snr, rng), components, np.argsort(order)[:k]


# Mixtures with counting noise


def expected_phase_counts(total, seed=0):
    """The mean counts of 1,200 spectra of four mostly pure phases, each with three lines on a faint background."""
    rng = seeded_rng(seed)
    phases = 0.01 + gaussian(np.arange(256), rng.uniform(10, 246, (4, 3, 1)), 2).sum(axis=1)
    return rng.dirichlet([0.3] * 4, 1200) @ (total * phases / phases.sum(axis=1, keepdims=True))


def phase_counts(total, seed=0):
    """Those spectra as counted, with about `total` counts in each."""
    return seeded_rng(seed).poisson(expected_phase_counts(total, seed)).astype(float)


def sparse_counts(total, k, lines, absent_until=0, seed=0):
    """3,000 line spectra of about `total` counts with no background, and their components. The last may appear late."""
    rng, axis = seeded_rng(seed), np.linspace(0, 1, 200)
    components = _random_peaks(rng, k, axis, count=lines, centres=(0, 1), widths=(0.005, 0.015), heights=(0.3, 1))
    components /= components.sum(axis=1, keepdims=True)
    abundances = rng.dirichlet(np.full(k, 0.5), 3000)
    abundances[:absent_until, -1] = 0
    abundances /= abundances.sum(axis=1, keepdims=True)
    return rng.poisson(total * abundances @ components).astype(float), components


# Mixtures as laboratories measure them

LAB_EFFECTS = {
    "plain": "nothing is changed: closed mixtures of line spectra, with white noise",
    "lines": "the same as plain, for a test that contrasts it with broad",
    "broad": "the components have broad bands",
    "chromatogram": "the substances elute one after another",
    "solutes": "the amounts are independent of each other",
    "reaction": "a reaction runs to its end",
    "unfinished": "a reaction is stopped early",
    "blob": "every spectrum is a thorough mixture",
    "dilute": "the first component is a solvent, and the others are at most a tenth each",
    "gain": "the brightness varies",
    "empty": "two spectra in five hold no substance",
    "fluorescence": "a wide background varies in height and place",
    "hump": "a narrower background moves along the axis",
    "bias": "the detector adds a constant",
    "drift": "the baseline's offset and slope take a random walk",
    "shift": "the axis shifts slowly, by less than a band",
    "counts": "the noise is that of counting",
}


class LabMixtures(NamedTuple):
    Y: np.ndarray
    S: np.ndarray
    amounts: np.ndarray
    background: np.ndarray


def _lab_amounts(effects, rng, n, k):
    if "chromatogram" in effects:
        return gaussian(np.linspace(0, 1, n)[:, None] - 0.4, 0.07 * np.arange(k), 0.025)
    if "solutes" in effects:
        return rng.random((n, k))
    if "reaction" in effects:
        return reaction(n, 20, 9)
    if "unfinished" in effects:
        return reaction(n, 3, 1.2)
    if "blob" in effects:
        return rng.dirichlet(rng.uniform(10, 30, k), n)
    if "dilute" in effects:
        solutes = 0.1 * rng.random((n, k - 1))
        return np.c_[1 - solutes.sum(axis=1), solutes]
    return rng.dirichlet(np.ones(k), n)


def lab_mixtures(effects, seed=0, n=1500, k=3):
    """`effects` holds keys of `LAB_EFFECTS`, with spaces between them."""
    rng, effects = seeded_rng(seed), effects.split()
    assert set(effects) <= set(LAB_EFFECTS), effects
    S = (_ultraviolet_bands if "broad" in effects else _raman_lines)(rng, k)
    A, background = _lab_amounts(effects, rng, n, k), np.zeros((n, len(LAB_AXIS)))
    if "gain" in effects:
        A = A * rng.lognormal(0, 0.3, (n, 1))
    if "empty" in effects:
        A = A * (rng.random((n, 1)) > 0.4)
    if "fluorescence" in effects:
        background += rng.lognormal(0.5, 0.4, (n, 1)) * gaussian(LAB_AXIS, rng.normal(-0.3, 0.1, (n, 1)), 0.8)
    if "hump" in effects:
        background += rng.uniform(1, 4, (n, 1)) * gaussian(LAB_AXIS, rng.uniform(-0.4, 0.4, (n, 1)), 0.4)
    if "bias" in effects:
        background += 0.2
    if "drift" in effects:
        background += rng.normal(0, 0.2 / n**0.5, (n, 2)).cumsum(axis=0) @ [LAB_AXIS**0, LAB_AXIS]
    clean = A @ S
    if "shift" in effects:
        bands = np.arange(len(LAB_AXIS))
        clean = np.array(
            [np.interp(bands + by, bands, y) for by, y in zip(np.linspace(-0.3, 0.3, n), clean, strict=True)]
        )
    if "counts" in effects:
        exposure = 1000 if "fluorescence" in effects else 50
        return LabMixtures(rng.poisson(exposure * (clean + background)), exposure * S, A, exposure * background)
    return LabMixtures(noisy(clean, 55 if "dilute" in effects else 35, rng) + background, S, A, background)
