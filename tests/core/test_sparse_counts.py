"""Line spectra of a few counts each, most of whose bands are empty."""

import numpy as np
import pytest
from seeds import seeded_rng

from ossmf import OnlineSSMF, asad

SEEDS = range(8)


def counted(seed, *, counts, k, lines, absent_until=0):
    """3,000 spectra of that many counts, and their components. The last of those may appear late."""
    rng, x = seeded_rng(seed), np.linspace(0, 1, 200)
    centres, widths = rng.random((k, lines, 1)), rng.uniform(0.005, 0.015, (k, lines, 1))
    components = (rng.uniform(0.3, 1, (k, lines, 1)) * np.exp(-0.5 * ((x - centres) / widths) ** 2)).sum(axis=1)
    components /= components.sum(axis=1, keepdims=True)
    abundances = rng.dirichlet(np.full(k, 0.5), 3000)
    abundances[:absent_until, -1] = 0
    abundances /= abundances.sum(axis=1, keepdims=True)
    return rng.poisson(counts * abundances @ components).astype(float), components


def test_the_bands_are_evened_well_enough_for_the_components_to_show():
    """With weights that are out by a factor of two, they are 29 degrees off, and otherwise 9."""
    draws = (counted(seed, counts=5, k=3, lines=5) for seed in SEEDS)
    errors = [asad(components, OnlineSSMF(3).fit(spectra).components_) for spectra, components in draws]
    assert np.median(errors) < 14


@pytest.mark.parametrize("absent_until", [0, 2000])
def test_auto_counts_no_shot_noise(absent_until):
    draws = (counted(seed, counts=30, k=4, lines=2, absent_until=absent_until) for seed in SEEDS)
    found = [OnlineSSMF("auto").fit(spectra).n_components_ for spectra, _ in draws]
    assert found.count(4) >= len(SEEDS) - 1, found


def test_shot_noise_is_neither_a_residual_nor_a_component():
    draws = [counted(seed, counts=30, k=4, lines=2)[0] for seed in SEEDS]
    flags = {k: [flag for spectra in draws for flag in OnlineSSMF(k).fit(spectra).flags_] for k in (3, 4, 5)}
    assert flags[3].count("unexplained_residual") >= len(SEEDS) - 1
    assert not {"unexplained_residual", "weak_components"} & set(flags[4])
    assert flags[5].count("weak_components") >= len(SEEDS) - 1
