"""Spectra as laboratories have them, and how far components are from their truth."""

from typing import NamedTuple

import numpy as np
from data import noisy
from scipy.optimize import linear_sum_assignment
from seeds import seeded_rng

from ossmf.core.scores import angles

BANDS = 240
X = np.linspace(-1, 1, BANDS)


class Measured(NamedTuple):
    Y: np.ndarray
    S: np.ndarray
    amounts: np.ndarray
    background: np.ndarray


def lines(rng, k):
    """Like Raman spectra: ten lines each, a few bands wide."""
    centres, widths = rng.uniform(-0.95, 0.95, (k, 10, 1)), rng.uniform(0.012, 0.03, (k, 10, 1))
    return (rng.uniform(0.2, 1, (k, 10, 1)) * np.exp(-0.5 * ((X - centres) / widths) ** 2)).sum(axis=1)


def broad_bands(rng, k):
    """Like ultraviolet spectra, each with its strongest band in a place of its own."""
    centres = np.linspace(-0.7, 0.6, k)[:, None, None] + rng.normal(0, [[0.05], [0.5]], (k, 2, 1))
    return ([[1], [0.4]] * np.exp(-0.5 * ((X - centres) / rng.uniform(0.1, 0.25, (k, 2, 1))) ** 2)).sum(axis=1)


def reaction(n, first, second):
    time = np.linspace(0, 1, n)
    a = np.exp(-first * time)
    b = first / (second - first) * (a - np.exp(-second * time))
    return np.c_[a, b, 1 - a - b]


def _amounts(effects, rng, n, k):
    if "chromatogram" in effects:
        return np.exp(-0.5 * ((np.linspace(0, 1, n)[:, None] - 0.4 - 0.07 * np.arange(k)) / 0.025) ** 2)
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


def measure(effects, seed=0, n=1500, k=3):
    """`effects` is words with spaces between."""
    rng, effects = seeded_rng(seed), effects.split()
    S = (broad_bands if "broad" in effects else lines)(rng, k)
    A, background = _amounts(effects, rng, n, k), np.zeros((n, BANDS))
    if "gain" in effects:
        A = A * rng.lognormal(0, 0.3, (n, 1))
    if "empty" in effects:
        A = A * (rng.random((n, 1)) > 0.4)
    if "fluorescence" in effects:
        background += rng.lognormal(0.5, 0.4, (n, 1)) * np.exp(-0.5 * ((X - rng.normal(-0.3, 0.1, (n, 1))) / 0.8) ** 2)
    if "hump" in effects:
        background += rng.uniform(1, 4, (n, 1)) * np.exp(-0.5 * ((X - rng.uniform(-0.4, 0.4, (n, 1))) / 0.4) ** 2)
    if "bias" in effects:
        background += 0.2
    if "drift" in effects:
        background += rng.normal(0, 0.2 / n**0.5, (n, 2)).cumsum(axis=0) @ [X**0, X]
    clean = A @ S
    if "shift" in effects:
        bands = np.arange(BANDS)
        clean = np.array(
            [np.interp(bands + by, bands, y) for by, y in zip(np.linspace(-0.3, 0.3, n), clean, strict=True)]
        )
    if "counts" in effects:
        exposure = 1000 if "fluorescence" in effects else 50
        return Measured(rng.poisson(exposure * (clean + background)), exposure * S, A, exposure * background)
    return Measured(noisy(clean, 55 if "dilute" in effects else 35, rng) + background, S, A, background)


def errors(truth, components, flattened=False):
    """Each component's degrees from its truth; if `flattened`, with a polynomial taken from both."""
    if flattened:
        smooth = np.linalg.qr(np.vander(np.linspace(-1, 1, truth.shape[1]), 6))[0]
        truth, components = (rows - rows @ smooth @ smooth.T for rows in (truth, components))
    between = angles(components, truth)
    return between[linear_sum_assignment(between)]


def correlation(truth, found):
    """The mean over the true columns, optimally matched."""
    table = np.corrcoef(truth.T, found.T)[: truth.shape[1], truth.shape[1] :]
    return table[linear_sum_assignment(-table)].mean()
