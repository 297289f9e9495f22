"""Line spectra of a few counts each, most of whose bands are empty."""

import numpy as np
import pytest
from synthetic_spectra import sparse_counts

from ossmf import OnlineSSMF, asad

SEEDS = range(8)


def test_the_bands_are_weighted_well_enough_for_the_components_to_show():
    """The components are about 9 degrees off, and 29 if the weights are wrong by a factor of two."""
    draws = (sparse_counts(5, k=3, lines=5, seed=seed) for seed in SEEDS)
    errors = [asad(components, OnlineSSMF(3).fit(spectra).components_) for spectra, components in draws]
    assert np.median(errors) < 14


@pytest.mark.parametrize("absent_until", [0, 2000])
def test_auto_counts_no_shot_noise(absent_until):
    draws = (sparse_counts(30, k=4, lines=2, absent_until=absent_until, seed=seed) for seed in SEEDS)
    found = [OnlineSSMF("auto").fit(spectra).n_components_ for spectra, _ in draws]
    assert found.count(4) >= len(SEEDS) - 1, found


def test_shot_noise_is_neither_a_residual_nor_a_component():
    draws = [sparse_counts(30, k=4, lines=2, seed=seed)[0] for seed in SEEDS]
    flags = {k: [flag for spectra in draws for flag in OnlineSSMF(k).fit(spectra).flags_] for k in (3, 4, 5)}
    assert flags[3].count("unexplained_residual") >= len(SEEDS) - 1
    assert not {"unexplained_residual", "weak_components"} & set(flags[4])
    assert flags[5].count("weak_components") >= len(SEEDS) - 1
