"""Each method in the comparison recovers easy data, so a poor score there is not a broken peer."""

from dataclasses import replace

import numpy as np
import pytest
from rates import holds_on_most_draws
from scipy.optimize import nnls
from seeds import seeded_rng, shifted_seed
from synthetic_spectra import mixtures

from ossmf.core.accuracy_metrics import asad, rmse
from ossmf.core.unmixing.abundances import abundances
from ossmf.simulator.effects import Effects
from ossmf.simulator.synthetic import SimulatedSample

for module in "pybaselines", "pymcr", "sklearn":
    pytest.importorskip(module, reason="needs the bench extra: pip install -e '.[bench]'")

import laboratory  # noqa: E402
from peers.kalman import KfOsu  # noqa: E402
from peers.laboratory_mcr import Nnls, corrected, resolve  # noqa: E402
from peers.methods import METHODS  # noqa: E402

PEERS = [method for method in METHODS if not method.name.startswith("oSSMF")]


# MiniBatchNMF was 3 to 5.3 degrees off in 13 of 36 draws. The other methods failed in none of 8.
FAILURE_RATES = {"MiniBatchNMF": 0.4}


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(
    ("method", "failure_rate"), [pytest.param(one, FAILURE_RATES.get(one.name, 0), id=one.name) for one in PEERS]
)
@holds_on_most_draws()
def test_recovers_nearly_pure_spectra(method, seed):
    spectra, components, mixes = mixtures(600, snr=45, seed=seed, concentration=0.2)
    found = replace(method, is_scored_along_stream=False).run(spectra, 3)[0][-1]
    assert asad(components, found) < 3
    assert rmse(mixes, abundances(spectra, found)) < 0.07


@holds_on_most_draws(failure_rate=0.35)  # In 11 of 36 draws it did not, and ended up to 33 degrees off.
def test_the_kalman_filter_improves_on_a_start_without_pure_spectra(seed):
    spectra, components, mixes = mixtures(600, snr=45, seed=seed, concentration=0.3)
    mixed = np.flatnonzero(mixes.max(axis=1) < 0.7)[:30]
    model = KfOsu(3, basis="pca", walk=1e-6)
    model.partial_fit(spectra[mixed])
    start = asad(components, model.components_)
    model.partial_fit(spectra)
    assert asad(components, model.components_) < start / 4
    assert model.components_.min() >= 0


EASY = SimulatedSample(bands=120, count=100, snr=50, purity=1, concentration=0.2)


@pytest.mark.parametrize("recipe", ["spectra", "bands", "closure"])
@holds_on_most_draws(failure_rate=0.05)  # The recipe "bands" failed in 2 of 53 draws, and the others in none.
def test_each_recipe_of_mcr_converges_on_nearly_pure_spectra(recipe, seed):
    sample = replace(EASY, seed=shifted_seed(seed))
    found = resolve(sample.spectra().astype(float), 3, recipe)
    assert found.converged
    assert asad(sample.components, found.components) < 1
    assert rmse(sample.amounts(), found.fractions) < 0.02


@holds_on_most_draws(failure_rate=0.2)  # 7 of 40 draws were 7 to 11 degrees off.
def test_the_baseline_correction_lets_mcr_see_through_a_drift(seed):
    sample = replace(EASY, effects=Effects(drift=1), seed=shifted_seed(seed))
    spectra = sample.spectra().astype(float)
    raw, flattened = (resolve(rows, 3, "spectra") for rows in (spectra, corrected(spectra)))
    assert laboratory.correlation(sample.amounts(), raw.amounts) < 0.9
    assert laboratory.correlation(sample.amounts(), flattened.amounts) > 0.99
    assert asad(sample.components, flattened.components) < 7  # The polynomial takes some of the peaks' tails.


def test_the_regressor_for_mcr_agrees_with_scipy():
    rng, regressor = seeded_rng(), Nnls()
    basis, targets = rng.random((30, 4)), rng.normal(0.3, 1, (30, 200))
    regressor.fit(basis, targets)
    np.testing.assert_allclose(regressor.coef_, [nnls(basis, target)[0] for target in targets.T], atol=1e-10)
