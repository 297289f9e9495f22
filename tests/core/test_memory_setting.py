"""`memory` follows a process that changes, and several instruments are told from several substances."""

import numpy as np
import pytest
from matched_scores import angle_errors
from rates import holds_on_most_draws
from seeds import seeded_rng
from synthetic_spectra import LAB_AXIS, lab_mixtures, noisy

from ossmf import OnlineSSMF


@pytest.mark.parametrize(
    ("memory", "effects", "failure_rate"), [(100, "lines", 0.05), (600, "gain fluorescence", 0), (600, "counts", 0.05)]
)
# With a memory of 100, 4 of 140 draws were up to a fifth over the bound. With counts, 5 of 160 were 7 to 16° off.
@holds_on_most_draws(first=2)
def test_after_a_swap_the_components_are_the_later_ones(memory, effects, seed):
    before, after = lab_mixtures("lines", seed, n=2 * memory), lab_mixtures(effects, seed + 10, n=3 * memory // 2 + 100)
    scale = after.S.max() / before.S.max()
    first = seeded_rng().poisson(scale * before.Y.clip(0)) if effects == "counts" else before.Y
    model = OnlineSSMF(3, memory=memory).fit(first).partial_fit(after.Y)
    alone = OnlineSSMF(3).fit(after.Y[-memory:])
    found, best = (angle_errors(after.S, one.components_, flattened=True).mean() for one in (model, alone))
    assert found < 2 * best + 1 and model.assumptions_ == alone.assumptions_
    assert model.n_samples_seen_ == len(first) + len(after.Y)


def test_a_drifting_component_is_followed_and_keeps_its_place():
    _, S, A, _ = lab_mixtures("broad", n=6000)
    moved, model = lab_mixtures("broad", seed=1).S[0], OnlineSSMF(3, memory=500)
    places = set()
    for part, share in zip(np.split(A, 12), np.linspace(0, 1, 12), strict=True):
        now = np.vstack([(1 - share) * S[0] + share * moved, S[1:]])
        model.partial_fit(noisy(part @ now, 40, seeded_rng()))
        assert angle_errors(now, model.components_).max() < 3
        places.add(int(np.linalg.norm(model.components_ - now[0], axis=1).argmin()))
    assert len(places) == 1


def test_auto_counts_only_the_substances_that_are_still_there():
    _, S, A, _ = lab_mixtures("lines", n=1000, k=5)
    rng = seeded_rng()
    model = OnlineSSMF("auto", memory=400).fit(noisy(A @ S, 35, rng))
    assert model.n_components_ == 5
    assert model.partial_fit(noisy(rng.dirichlet([1, 1, 1], 700) @ S[:3], 35, rng)).n_components_ == 3


def test_a_memory_beyond_the_sample_draws_evenly_on_all_of_it_however_it_is_sliced():
    Y = noisy(seeded_rng().dirichlet([1, 1], 50_000) @ [[1, 0, 2, 1], [0, 1, 2, 3]], 30, seeded_rng(1))
    whole, sliced = OnlineSSMF(2, memory=20_000).fit(Y), OnlineSSMF(2, memory=20_000)
    for part in np.array_split(Y, 37):
        sliced.partial_fit(part)
    np.testing.assert_array_equal(whole.components_, sliced.components_)
    ages = 50_000 - whole._runner.model.refiner.sample.positions
    assert ages.max() < 24_000
    np.testing.assert_allclose(np.histogram(ages, 4, (1024, 17_000))[0], 1500, rtol=0.2)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("turns", [1, 40])
def test_a_component_that_tells_instruments_apart_is_flagged(turns, seed):
    Y = lab_mixtures("lines", seed, n=240, k=2).Y
    for ripple, k in (0.0, 2), (0.05, 3):
        model = OnlineSSMF(k)
        for number, part in enumerate(np.split(Y, 2 * turns)):
            model.partial_fit(part + ripple * (number % 2) * (1 + np.sin(40 * LAB_AXIS)), instrument="ab"[number % 2])
        assert ("instruments_differ" in model.flags_) == (ripple > 0)
