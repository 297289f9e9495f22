import doctest
import pickle

import numpy as np
import pytest
from public_data import scene
from rates import holds_on_most_draws
from seeds import seeded_rng
from sklearn.base import clone
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from synthetic_spectra import mixtures, noisy

import ossmf.estimator
from ossmf import InputError, NotReadyError, OnlineSSMF, asad, rmse
from ossmf.core.solvers.sisal import Sisal

both_methods = pytest.mark.parametrize("method", ["adaptive", "paper"])


@both_methods
@pytest.mark.parametrize("k", [2, 3, 6])
# With two components, 3 of 300 draws were extrapolated from pure bands, 7 to 15 degrees off, and called uncertain.
@holds_on_most_draws(failure_rate=0.02)
def test_finds_components_and_abundances(method, k, seed):
    Y, S, A = mixtures(4000, k, bands=100, seed=seed)
    model = OnlineSSMF(k, method=method).fit(Y)
    found = model.transform(Y)
    assert asad(S, model.components_) < 1
    assert rmse(A, found) < 0.02
    assert found.min() >= 0
    np.testing.assert_allclose(found.sum(axis=1), 1)
    assert np.std(model.inverse_transform(found) - Y) < 1.05 * np.std(A @ S - Y)
    assert model.n_samples_seen_ == 4000
    assert 0 < model.n_relevant_ < 1000
    assert model.warnings_ == []


def test_the_default_needs_fewer_solves():
    Y, _, _ = mixtures(6000, 5, snr=20)
    assert OnlineSSMF(5).fit(Y).n_solves_ < OnlineSSMF(5, method="paper").fit(Y).n_solves_ / 4


@both_methods
def test_slicing_and_looking_change_nothing(method):
    Y, _, _ = mixtures(1800, 4)
    Y[[3, 29, 30, 900]] = np.nan
    whole, sliced = OnlineSSMF(4, method=method).fit(Y), OnlineSSMF(4, method=method)
    for spectrum in Y[:700]:
        sliced.partial_fit(spectrum)
    for block in np.array_split(Y[700:], 13):
        assert sliced.partial_fit(block).components_.shape == (4, 60)
    np.testing.assert_array_equal(sliced.components_, whole.components_)
    assert (sliced.n_solves_, sliced.n_relevant_, sliced.n_rejected_) == (whole.n_solves_, whole.n_relevant_, 4)


@both_methods
def test_components_keep_their_order(method):
    Y, S, _ = mixtures(3000, 4)
    model, orders = OnlineSSMF(4, method=method).fit(Y[:150]), set()
    for block in np.array_split(Y[150:], 40):
        model.partial_fit(block)
        orders.add(tuple(np.linalg.norm(model.components_[:, None] - S, axis=2).argmin(axis=1)))
    assert len(orders) == 1


@both_methods
@holds_on_most_draws(failure_rate=0.02)  # In 1 of 65 draws the default method extrapolated beyond the pure spectra.
def test_components_reflect_spectra_that_fill_no_block(method, seed):
    Y, S, _ = mixtures(5000, purity=0.6, k=2, seed=seed)
    model = OnlineSSMF(2, method=method).fit(Y[:700])
    before = asad(S, model.components_)
    # In 35 draws that was 17 to 30 degrees, or as little as 1.9 where the default method extrapolated from pure bands.
    # The pure spectra then left at most 0.22 degrees, and 0.08 under the default method.
    assert asad(S, model.partial_fit(np.tile(S, (20, 1))).components_) < min(1, before / 5)


def test_works_with_scikit_learn():
    Y, _, A = mixtures(900)
    fitted = OnlineSSMF(3, method="paper", d=0.5).fit(Y)
    assert clone(fitted).get_params() == fitted.get_params()
    assert not hasattr(clone(fitted), "components_")
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(fitted)).components_, fitted.components_)
    assert make_pipeline(OnlineSSMF(3)).fit(Y).transform(Y).shape == (900, 3)
    search = GridSearchCV(make_pipeline(OnlineSSMF(), LinearRegression()), {"onlinessmf__n_components": [2, 3]}, cv=2)
    assert search.fit(Y, A[:, 0]).best_params_ == {"onlinessmf__n_components": 3}
    assert repr(fitted) == "OnlineSSMF(n_components=3, method='paper', d=0.5)"


def test_the_docstring_example_runs():
    assert doctest.testmod(ossmf.estimator) == (0, 6)


@pytest.mark.parametrize(
    ("settings", "spectra", "cause"),
    [
        ({"n_components": 7}, np.ones((9, 5)), "n_components=7 is more than the spectra's 5 bands"),
        ({"n_components": 1}, np.ones((9, 5)), "n_components=1"),
        ({"n_components": 33}, np.ones((9, 50)), "n_components=33.*32"),
        ({"n_components": 2.5}, np.ones((9, 5)), "n_components=2.5"),
        ({"method": "fast"}, np.ones((9, 5)), "'adaptive' or 'paper'"),
        ({"eta": -1}, np.ones((9, 5)), "eta=-1"),
        ({"d": np.nan}, np.ones((9, 5)), "d=nan"),
        ({}, np.ones((2, 3, 5)), r"\(n, bands\)"),
        ({}, [[1, 2, 3], [1, 2]], "equal length"),
        ({}, [["a", "b", "c"]], "real numbers"),
        ({}, np.ones((9, 5), complex), "real numbers"),
    ],
)
def test_bad_input_names_its_cause(settings, spectra, cause):
    with pytest.raises(InputError, match=cause):
        OnlineSSMF(**settings).fit(spectra)


def test_a_refused_call_leaves_the_model_as_it_was():
    Y, _, _ = mixtures(300)
    model = OnlineSSMF(3).fit(Y)
    for call in model.partial_fit, model.transform:
        with pytest.raises(InputError, match="60 bands, got 59"):
            call(Y[:, 1:])
    with pytest.raises(InputError, match="n_components=3, not 4"):
        model.set_params(n_components=4).partial_fit(Y)
    assert model.n_samples_seen_ == 300
    assert model.fit(Y[:200]).components_.shape == (4, 60)
    assert model.n_samples_seen_ == 200


@both_methods
def test_spectra_that_are_not_finite_are_counted_and_ignored(method):
    Y, _, _ = mixtures(1000)
    dirty = np.insert(Y, [0, 10, 500, 1000], np.array([[np.nan], [np.inf], [-np.inf], [1e300]]), axis=0)
    model = OnlineSSMF(3, method=method).fit(dirty)
    assert (model.n_samples_seen_, model.n_rejected_) == (1004, 4)
    np.testing.assert_array_equal(model.components_, OnlineSSMF(3, method=method).fit(Y).components_)
    assert np.flatnonzero(np.isnan(model.transform(dirty)).all(axis=1)).tolist() == [0, 11, 502, 1003]


@both_methods
@pytest.mark.parametrize("start", ["identical", "one material", "two of three, no noise"])
def test_too_little_variety_waits_for_more(method, start):
    Y, S, _ = mixtures(3000, snr=np.inf if "no noise" in start else 35)
    rng = seeded_rng(1)
    uniform = {
        "identical": np.tile(Y[0], (3000, 1)),
        "one material": noisy(np.tile(S[0], (3000, 1)), 35, rng),
        "two of three, no noise": rng.dirichlet([1, 1], 3000) @ S[:2],
    }[start]
    model = OnlineSSMF(3, method=method).fit(uniform)
    with pytest.raises(NotReadyError, match="too little variety"):
        model.transform(Y)
    assert model.n_relevant_ <= 500
    assert asad(S, model.partial_fit(Y).components_) < 1.5


@both_methods
def test_a_failed_solve_keeps_the_last_good_components(method, monkeypatch):
    Y, S, _ = mixtures(4000)
    model = OnlineSSMF(3, method=method).fit(Y[:1000])
    with monkeypatch.context() as patch:
        patch.setattr(Sisal, "solve", lambda self, points, start: start * np.nan)
        held = model.partial_fit(Y[1000:2000]).components_
        np.testing.assert_array_equal(model.partial_fit(Y[2000:3000]).components_, held)
        assert "solve failed" in model.warnings_[0]
    assert asad(S, held) < 1.5
    assert asad(S, model.partial_fit(Y[3000:]).components_) < 1
    assert model.warnings_ == []


def test_none_of_fifty_draws_collapses_at_three_components():
    paper, angles = scene("paper"), []
    for seed in range(50):
        rng = seeded_rng(seed)
        Y = np.maximum(noisy(rng.permutation(paper["C3"]) @ paper["S"][:3], 15, rng), 0)
        angles.append(asad(paper["S"][:3], OnlineSSMF(3, method="paper").fit(Y).components_))
    assert max(angles) < 3.6
