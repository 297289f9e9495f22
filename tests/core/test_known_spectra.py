"""Known spectra: held, scaled, absent, or wrong."""

import numpy as np
import pytest
from matched_scores import angle_errors, correlation
from rates import holds_on_most_draws
from scipy.optimize import nnls
from seeds import Pinned, seeded_rng
from synthetic_spectra import LAB_AXIS, gaussian, lab_mixtures, mixtures, noisy

from ossmf import InputError, OnlineSSMF, Spectra

seeds = pytest.mark.parametrize("seed", range(2))
shapes = pytest.mark.parametrize("shapes", ["lines", "broad"])


@seeds
@shapes
def test_a_known_spectrum_comes_first_exactly_as_given(shapes, seed):
    Y, S, A, _ = lab_mixtures(shapes, seed)
    model = OnlineSSMF(3, known={"water": S[2]}).fit(Y)
    np.testing.assert_array_equal(model.components_[0], S[2])
    assert (model.names_, model.flags_, model.uncertainty_[0]) == (["water", "", ""], [], 0)
    assert model.get_feature_names_out().tolist() == ["water", "component_2", "component_3"]
    assert angle_errors(S, model.components_).max() < 1
    np.testing.assert_allclose(model.transform(Y)[:, 0], A[:, 2], atol=0.03)


@seeds
@pytest.mark.parametrize("effects", ["lines", "broad", "gain", "fluorescence", "counts"])
def test_each_may_be_on_a_scale_of_its_own(effects, seed):
    Y, S, A, _ = lab_mixtures(effects, seed)
    model = OnlineSSMF(3, known=S[:2] * [[1000], [0.01]]).fit(Y)
    assert angle_errors(S[:2], model.components_[:2]).max() < 1e-6
    shares = A / A.sum(axis=1, keepdims=True)
    assert np.abs(model.transform(Y) - shares).mean() < 0.03 and model.flags_ == []


@seeds
def test_a_trace_is_found_once_it_is_known(seed):
    S, rng = lab_mixtures("lines", seed).S, seeded_rng(seed)
    trace = 0.02 * rng.random((2000, 1))
    A = np.c_[trace, rng.dirichlet([1, 1], 2000) * (1 - trace)]
    Y = noisy(A @ S, 45, rng)
    model = OnlineSSMF(3, known=S[:1]).fit(Y)
    assert angle_errors(S, model.components_).max() < 1 and "uncertain" not in model.flags_
    assert np.abs(model.transform(Y)[:, 0] - A[:, 0]).mean() < 0.002


@seeds
@pytest.mark.parametrize("displaces", [True, False])
def test_solutes_come_out_free_of_their_solvent(displaces, seed):
    S, rng = lab_mixtures("lines", seed).S, seeded_rng(seed)
    solutes = 0.1 * rng.random((1500, 2))
    Y = noisy(np.c_[1 - displaces * solutes.sum(axis=1), solutes] @ S, 55, rng)
    model = OnlineSSMF(3, known=S[:1]).fit(Y)
    assert angle_errors(S, model.components_).max() < 3
    assert correlation(solutes, model.amounts(Y)[:, 1:]) > 0.99


def test_lines_that_overlap_a_known_spectrum_by_chance_are_not_taken_from_a_component():
    Y, S, _ = mixtures(600, k=4, seed=Pinned(91))  # This draw has such lines.
    assert angle_errors(S, OnlineSSMF(4, known=S[:1]).fit(Y).components_).max() < 1


@holds_on_most_draws(failure_rate=0.1)  # The 95th percentile of 60 draws was 1.02 degrees, and 1.17 with none known.
def test_a_known_spectrum_does_no_harm_to_the_other_components(seed):
    Y, S, _ = mixtures(600, k=4, seed=seed)
    assert angle_errors(S, OnlineSSMF(4, known=S[:1]).fit(Y).components_).max() < 1


@pytest.mark.parametrize("k", [4, "auto"])
@pytest.mark.parametrize("effects", ["lines", "broad", "fluorescence"])
# With broad bands, 2 of 230 draws were 1.6 degrees off, and one was called uncertain.
@holds_on_most_draws(failure_rate=0.02, first=2)
def test_one_that_is_absent_is_named_and_costs_nothing(effects, k, seed):
    Y, S, _, _ = lab_mixtures(effects, seed)
    other = gaussian(LAB_AXIS[:, None], [-0.8, 0.1, 0.85], 0.02).sum(axis=1)
    model = OnlineSSMF(k, known={"glue": other, "base": S[0]}).fit(Y)
    assert (model.n_components_, model.flags_) == (4, ["known_absent"])
    assert "'glue' does not show" in model.warnings_[0] and "base" not in model.warnings_[0]
    assert angle_errors(S, model.components_[1:], flattened=True).max() < 1.5
    assert model.transform(Y)[:, 0].mean() < 0.01


@seeds
@pytest.mark.parametrize("count", [1, 3])
def test_one_that_does_not_fit_is_named_but_noise_is_no_misfit(count, seed):
    Y, S, _, _ = lab_mixtures("lines", seed)
    shifted = np.vstack([np.roll(S[0], 1), S[1:count]])
    model = OnlineSSMF(3, known=shifted).fit(Y)
    sentence = model.warnings_[model.flags_.index("known_mismatch")]
    assert "spectrum 1 does not fit" in sentence and "spectrum 2" not in sentence
    assert model.uncertainty_[0] == pytest.approx(angle_errors(S[:1], shifted[:1])[0], rel=0.4)
    assert "known_mismatch" not in OnlineSSMF(3, known=noisy(S[:count], 25, seeded_rng())).fit(Y).flags_


@pytest.mark.parametrize("n", [1, 10, 600])
@pytest.mark.parametrize("solvent", [False, True])
def test_with_all_known_the_amounts_are_those_of_least_squares(n, solvent):
    S, rng = lab_mixtures("lines").S, seeded_rng()
    A = rng.random((n, 3)) * [1, 0.05, 3]
    A[:, 0] = 1 if solvent else A[:, 0]
    Y = noisy(A @ S, 50, rng)
    model = OnlineSSMF(3, known=S).fit(Y)
    assert (model.refinement_, model.flags_) == ("known", [])
    np.testing.assert_array_equal(model.components_, S)
    np.testing.assert_allclose(model.amounts(Y), [nnls(S.T, y)[0] for y in Y], atol=1e-8)


@seeds
@pytest.mark.parametrize("count", [1, 3])
def test_one_that_is_upside_down_does_not_fit(count, seed):
    Y, S, _, _ = lab_mixtures("lines", seed)
    model = OnlineSSMF(3, known=np.vstack([-S[0], S[1:count]])).fit(Y)
    sentence = model.warnings_[model.flags_.index("known_mismatch")]
    assert "spectrum 1 does not fit" in sentence and "spectrum 2" not in sentence


@seeds
@pytest.mark.parametrize("scales", [[10, 0.3, 1], [1, 1, 1e-3], [1e-4, 1, 1e4]])
def test_with_all_known_closed_mixtures_give_each_its_scale(scales, seed):
    Y, S, A, _ = lab_mixtures("fluorescence", seed)
    model = OnlineSSMF(3, known=S * np.c_[scales]).fit(Y)
    # The far tails of a line are subnormal numbers once they are scaled down, and those have lost their digits.
    np.testing.assert_allclose(model.components_, S, rtol=0.02, atol=1e-300)
    assert np.abs(model.transform(Y) - A).mean() < 0.01


def test_spectra_from_a_file_are_put_on_the_datas_axis_and_survive_saving(tmp_path):
    Y, S, _, _ = lab_mixtures("broad")
    axis, other = 1000 + 500 * LAB_AXIS, np.linspace(1600, 400, 900)
    known = Spectra(values=np.interp(other, axis, S[1])[None], axis=other, labels=["<b>dye</b>"])
    model = OnlineSSMF(3, known=known).partial_fit(Spectra(values=Y[:700], axis=axis))
    model.save(tmp_path / "model")
    loaded = OnlineSSMF.load(tmp_path / "model").partial_fit(Y[700:])
    np.testing.assert_array_equal(loaded.components_, model.partial_fit(Y[700:]).components_)
    assert loaded.names_[0] == "<b>dye</b>" and angle_errors(S[1:2], loaded.components_[:1])[0] < 0.1
    assert "&lt;b&gt;dye" in loaded._repr_html_() and "<b>" not in loaded._repr_html_()
    with pytest.raises(InputError, match="cover 400 to 1600, and the data 1500 to 2500"):
        OnlineSSMF(3, known=known).fit(Spectra(values=Y, axis=axis + 1000))


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"known": np.ones((1, 7))}, "have 7 bands, and the data has 10"),
        ({"known": np.eye(10)[:4]}, "4 known spectra are more than the 3 components"),
        ({"known": np.zeros(10)}, "zero throughout"),
        ({"known": [np.arange(10), 2 * np.arange(10)]}, "a multiple of the others"),
        ({"known": np.full(10, np.inf)}, "finite"),
        ({"known": np.full(10, np.nan)}, "lacks 10 of its 10"),
        ({"known": "water.csv"}, "must be real numbers"),
        ({"known": np.ones(10), "method": "paper"}, "which has no known"),
        ({"memory": 10}, "from 50 up"),
        ({"memory": 1000, "method": "paper"}, "which has no memory"),
    ],
)
def test_what_cannot_be_used_is_refused(settings, cause):
    with pytest.raises(InputError, match=cause):
        OnlineSSMF(3, **settings).fit(np.eye(10))
