"""Spectra for tests."""

import os
from pathlib import Path

import numpy as np
import pytest
from seeds import seeded_rng


def public(name):
    """The path of a public data file; skips the test where there is none."""
    if not os.environ.get("OSSMF_DATA"):
        pytest.skip("set OSSMF_DATA to the folder of public data sets")
    return Path(os.environ["OSSMF_DATA"]) / name


def scene(name):
    return np.load(public(f"scenes/{name}.npz"))


def peaks(rng, k, bands):
    x = np.linspace(0, 1, bands)
    centres, widths = rng.uniform(0.05, 0.95, (k, 4, 1)), rng.uniform(0.02, 0.06, (k, 4, 1))
    return (rng.uniform(0.3, 1, (k, 4, 1)) * np.exp(-0.5 * ((x - centres) / widths) ** 2)).sum(axis=1) + 0.05


def noisy(clean, snr, rng):
    return clean + np.sqrt(np.mean(clean**2)) * 10 ** (-snr / 20) * rng.standard_normal(clean.shape)


def mixtures(n=3000, k=3, bands=60, snr=35, seed=0, concentration=1.0, purity=1.0):
    """Spectra, their true components and their true abundances."""
    rng = seeded_rng(seed)
    components = peaks(rng, k, bands)
    abundances = rng.dirichlet(np.full(k, concentration), 4 * n if purity < 1 else n)
    abundances = abundances[abundances.max(axis=1) <= purity][:n]
    return noisy(abundances @ components, snr, rng), components, abundances
