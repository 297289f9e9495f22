"""The paper's synthetic data, and G, the reference time by which other times are divided."""

import os
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ossmf.core.arrays import Array
from ossmf.simulator.synthetic import SimulatedSample


def paper_data(count: int, bands: int = 400, k: int = 7, seed: int = 0) -> tuple[Array, Array, Array]:
    """Return spectra, components and abundances at 15 dB, with purity at most 0.7, clipped at zero.

    The components are the paper's own if OSSMF_DATA is set, and simulated otherwise.
    """
    rng = np.random.default_rng(seed)
    if folder := os.environ.get("OSSMF_DATA"):
        given = np.load(Path(folder) / "scenes/paper.npz")["S"][:k]
        components = np.array([np.interp(np.linspace(0, 399, bands), np.arange(400), row) for row in given])
    else:
        components = SimulatedSample(k, bands).components
    abundances = rng.dirichlet(np.ones(k), 2 * count)
    abundances = abundances[abundances.max(axis=1) <= 0.7][:count]
    spectra = abundances @ components
    spectra += np.sqrt(np.mean(spectra**2) / 10**1.5) * rng.standard_normal(spectra.shape)
    return np.maximum(spectra, 0, out=spectra), components, abundances


def best_seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """Return the least of several timings, which leaves out compilation and other load on the machine."""
    timings = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        timings.append(time.perf_counter() - began)
    return min(timings)


def gram_seconds(spectra: Array) -> float:
    """Return G, the time of the float64 product Y.T @ Y."""
    return best_seconds(lambda: spectra.T @ spectra)
