"""Each method in the comparison recovers easy data, so a poor score there is not a broken peer."""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from data import mixtures

from ossmf.core.abundances import abundances
from ossmf.core.scores import asad, rmse

for module in "pymcr", "sklearn":
    pytest.importorskip(module, reason="needs the bench extra: pip install -e '.[bench]'")
sys.path.append(str(Path(__file__).parents[1] / "benchmarks"))

from peers.kalman import KfOsu  # noqa: E402
from peers.roster import METHODS  # noqa: E402

PEERS = [method for method in METHODS if not method.name.startswith("oSSMF")]


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("method", PEERS, ids=lambda method: method.name)
def test_recovers_nearly_pure_spectra(method):
    spectra, components, mixes = mixtures(600, snr=45, concentration=0.2)
    found = replace(method, followed=False).run(spectra, 3)[0][-1]
    assert asad(components, found) < 3
    assert rmse(mixes, abundances(spectra, found)) < 0.07


def test_the_kalman_filter_improves_on_a_start_without_pure_spectra():
    spectra, components, mixes = mixtures(600, snr=45, concentration=0.3)
    mixed = np.flatnonzero(mixes.max(axis=1) < 0.7)[:30]
    model = KfOsu(3, basis="pca", walk=1e-6)
    model.partial_fit(spectra[mixed])
    start = asad(components, model.components_)
    model.partial_fit(spectra)
    assert asad(components, model.components_) < start / 4
    assert model.components_.min() >= 0
