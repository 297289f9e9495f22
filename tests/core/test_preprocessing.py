"""Background, brightness and counting noise: found when they are there, and only then."""

import itertools

import numpy as np
import pytest
from matched_scores import angle_errors, correlation
from public_data import public
from rates import DRAWS, holds_on_most_draws, known_fault
from seeds import seeded_rng
from synthetic_spectra import lab_mixtures

from ossmf import OnlineSSMF, asad
from ossmf.core.preprocessing import background

EFFECTS = {
    "plain": set(),
    "gain": {"normalize"},
    "solutes": {"normalize"},
    "chromatogram": {"normalize"},
    "fluorescence": {"baseline"},
    "drift": {"baseline"},
    "counts": {"counts"},
    "gain drift": {"normalize", "baseline"},
    "gain counts": {"normalize", "counts"},
    "gain fluorescence counts": {"normalize", "baseline", "counts"},
}


def in_use(model):
    return {name for name, used in model.assumptions_.items() if used}


@pytest.mark.parametrize("effects", EFFECTS)
@holds_on_most_draws(failure_rate=0.02, first=2)  # Under a drift, 2 of 170 draws were right but called uncertain.
def test_each_effect_is_found_and_does_no_harm(effects, seed):
    Y, S, amounts, _ = lab_mixtures(effects, seed)
    model = OnlineSSMF(3).fit(Y)
    assert in_use(model) == EFFECTS[effects]
    assert angle_errors(S, model.components_, flattened="baseline" in in_use(model)).mean() < (
        2 if "counts" in effects or effects == "solutes" else 1
    )
    assert correlation(amounts, model.amounts(Y)) > 0.98
    np.testing.assert_allclose(model.transform(Y).sum(axis=1), 1)
    assert (model.warnings_, model.n_rejected_) == ([], 0)


@pytest.mark.parametrize("effects", ["gain", "fluorescence", "chromatogram", "shift", "gain counts"])
@pytest.mark.parametrize("k", [2, 4])
@holds_on_most_draws(failure_rate=0.02)  # 2 of 165 chromatograms of four substances gave five.
def test_auto_counts_substances_alone(effects, k, seed):
    assert OnlineSSMF("auto").fit(lab_mixtures(effects, seed, k=k).Y).n_components_ == k


@holds_on_most_draws(failure_rate=0.2)  # 7 of 38 draws failed, by the fault that the next test shows.
def test_auto_counts_two_substances_under_gain_and_drift(seed):
    assert OnlineSSMF("auto").fit(lab_mixtures("gain drift", seed, k=2).Y).n_components_ == 2


# The rate is what "auto" is held to under white noise. 21 of 30 draws fail, so a lucky pass is rarer than 1e-6.
@known_fault('where the brightness varies, "auto" takes out a drifting offset but counts its slope as a substance')
@holds_on_most_draws(failure_rate=0.05, first=DRAWS)
def test_auto_counts_four_substances_under_gain_and_drift(seed):
    assert OnlineSSMF("auto").fit(lab_mixtures("gain drift", seed, k=4).Y).n_components_ == 4


@pytest.mark.parametrize("effects", ["fluorescence", "gain fluorescence"])
def test_components_are_spectra_in_the_datas_units_and_the_background_is_what_was_added(effects):
    Y, S, _, background = lab_mixtures(effects)
    model = OnlineSSMF(3).fit(Y)
    found = model.components_
    assert asad(S, found) < 3 and found.min() >= 0
    np.testing.assert_allclose(np.sort(found.max(axis=1)), np.sort(S.max(axis=1)), rtol=0.15)
    taken_out = model._current().background(Y)
    assert np.std(taken_out - background) < 0.02 * np.std(background)


def fit_derivatives_under_a_drift(seed):
    """The model, and its components' mean angle to the true derivatives."""
    Y, S, _, background = lab_mixtures("drift", seed)
    model = OnlineSSMF(3).fit(np.gradient(Y - background, axis=1) + background / 5)
    return model, asad(np.gradient(S, axis=1), model.components_)


@holds_on_most_draws(failure_rate=0.15, first=2)  # 8 of 60 draws failed, most by the fault that the next test shows.
def test_derivatives_stay_signed_under_a_drift(seed):
    model, error = fit_derivatives_under_a_drift(seed)
    assert in_use(model) == {"baseline"}
    assert error < 3


# 6 of 60 draws fail, by 3.5 to 40 degrees, so a lucky pass is rarer than 1e-6.
@known_fault("the components of derivative spectra under a drift are now and then 40 degrees off, with no warning")
@holds_on_most_draws(failure_rate=0, first=300)
def test_derivatives_under_a_drift_are_right_or_flagged(seed):
    model, error = fit_derivatives_under_a_drift(seed)
    assert error < 3 or model.flags_


@pytest.mark.parametrize("name", ["baseline", "counts"])
def test_each_can_be_forced_on(name):
    Y, S, _, _ = lab_mixtures("plain")
    model = OnlineSSMF(3, **{name: True}).fit(Y)
    assert in_use(model) == {name}
    assert asad(S, model.components_) < 1


@pytest.mark.parametrize("name", ["normalize", "baseline", "counts"])
def test_each_can_be_forced_off(name):
    Y = lab_mixtures("gain fluorescence counts").Y
    automatic, forced = OnlineSSMF(3).fit(Y), OnlineSSMF(3, **{name: False}).fit(Y)
    assert name in in_use(automatic) and name not in in_use(forced)
    assert not np.allclose(automatic.transform(Y), forced.transform(Y), atol=1e-3)


def test_normalize_keeps_its_unit_sums_under_a_background():
    Y, S, amounts, _ = lab_mixtures("gain fluorescence")
    model = OnlineSSMF(3, normalize=True).fit(Y)
    assert angle_errors(S, model.components_, flattened=True).mean() < 1
    np.testing.assert_allclose(model.components_.sum(axis=1), 1)
    assert correlation(amounts, model.amounts(Y)) > 0.99


def test_the_published_method_takes_nothing_out():
    model = OnlineSSMF(3, method="paper").fit(lab_mixtures("gain").Y)
    assert in_use(model) == set() and np.isnan(model.uncertainty_).all()


def test_a_background_that_sets_in_late_changes_the_choice_once_and_keeps_the_order():
    Y, S, _, background = lab_mixtures("fluorescence", n=4000)
    Y[:2000] -= background[:2000]
    model, choices, orders = OnlineSSMF(3), [], set()
    for block in np.split(Y, 10):
        choices.append(model.partial_fit(block).assumptions_["baseline"])
        orders.add(tuple(np.linalg.norm(model.components_[:, None] - S, axis=2).argmin(axis=1)))
        assert angle_errors(S, model.components_, flattened=True).mean() < 1
    assert [(choice, len(list(run))) for choice, run in itertools.groupby(choices)] == [(False, 5), (True, 5)]
    assert len(orders) == 1


@pytest.mark.parametrize("effects", ["gain fluorescence counts", "chromatogram"])
def test_slicing_looking_and_saving_change_nothing(effects, tmp_path):
    Y, sliced = lab_mixtures(effects).Y, OnlineSSMF(3)
    for block in np.array_split(Y, 7):
        sliced.partial_fit(block).flags_  # noqa: B018
        sliced.save(tmp_path / "model")
        sliced = OnlineSSMF.load(tmp_path / "model")
    assert asad(OnlineSSMF(3).fit(Y).components_, sliced.components_) < 1e-9


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_the_unit_changes_nothing(scale):
    Y = lab_mixtures("gain fluorescence").Y
    usual, scaled = OnlineSSMF(3).fit(Y), OnlineSSMF(3).fit(Y * scale)
    assert scaled.baseline_degree_ == usual.baseline_degree_
    assert asad(usual.components_, scaled.components_) < 0.3


@pytest.mark.parametrize("effects", ["empty", "empty gain", "chromatogram"])
def test_empty_spectra_are_zero_amounts_and_no_alarm(effects):
    Y, _, amounts, _ = lab_mixtures(effects)
    model, empty = OnlineSSMF(3).fit(Y), amounts.sum(axis=1) < 1e-6
    assert model.amounts(Y[empty]).max() < 0.01
    assert model.warnings_ == []
    if effects != "empty":
        assert model.n_rejected_ == 0 and model.n_empty_ >= 0.99 * empty.sum()


@pytest.mark.parametrize(
    ("name", "assumed", "max_degrees", "min_correlation"),
    [
        ("fluor_amino", {"normalize"}, 1.5, 0.98),
        ("hplc_als2004", {"normalize"}, 5.5, None),
        ("nir_wang_30C", {"baseline"}, 3, 0.88),
        ("nir_alcohols", {"normalize", "baseline"}, 3, 0.95),
        ("nir_tecator", {"normalize", "baseline"}, None, 0.9),
        ("uv_kinetics", set(), 3, 0.95),
        ("counts_after_vacuum", {"normalize", "counts"}, 3, None),
    ],
)
def test_real_laboratory_spectra(name, assumed, max_degrees, min_correlation):
    data = np.load(public(f"lab/{name}.npz"))
    model = OnlineSSMF(int(data["K"])).fit(data["Y"])
    assert in_use(model) == assumed
    if max_degrees:
        assert angle_errors(data["S"], model.components_, flattened="baseline" in assumed).mean() < max_degrees
    if min_correlation:
        assert (
            max(correlation(data["A"], view(data["Y"])) for view in (model.transform, model.amounts)) > min_correlation
        )


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("effects", ["gain bias", "broad gain bias", "broad chromatogram bias"])
def test_a_detectors_bias_is_no_substance_and_is_left_out_of_the_components(effects, seed):
    Y, S, _, _ = lab_mixtures(effects, seed)
    model = OnlineSSMF("auto").fit(Y)
    assert (model.n_components_, model.flags_) == (3, [])
    assert angle_errors(S, model.components_).max() < 2


# 2 of about 190 draws were 14 and 17 degrees off, which docs/method/README.md lists among the limits.
@holds_on_most_draws(failure_rate=0.02, first=3)
def test_a_hump_that_moves_along_the_axis_is_taken_from_the_components(seed):
    Y, S, _, _ = lab_mixtures("hump", seed)
    assert angle_errors(S, OnlineSSMF(3).fit(Y).components_).max() < 10


@pytest.mark.parametrize("seed", range(20))
def test_the_height_of_one_background_is_that_of_the_linear_program(seed):
    rng = seeded_rng(seed)
    lowest, shape = rng.random(30) - 0.1 * (seed % 2), rng.choice([-1, 1]) * (rng.random(30) - 0.1 * (seed % 3))
    found = background._envelope(lowest, shape[None], limits=np.inf)
    assert abs(background._height(lowest, shape)) == pytest.approx(
        np.nan if found is None else abs(found[0]), nan_ok=True
    )
