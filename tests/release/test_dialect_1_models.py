"""Models that the release of dialect 1 saved open, and carry on as they would have there."""

import json
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pytest
from environments import succeed
from scans import COUNT, angles, scan

from ossmf import NotReadyError, OnlineSSMF, asad

# The first test also waits while the old release is built, compiles and does its work.
pytestmark = [pytest.mark.slow, pytest.mark.timeout(900)]

FEW = 300  # small designs have a better estimator than the release's, so they are held against the truth


@dataclass
class Case:
    saved_at: int
    settings: dict = field(default_factory=dict)
    spectra: dict = field(default_factory=dict)
    read_first: bool = True  # reading the components fixes their order, which is then saved too


PAPER, BRIGHT, FAULTY = {"method": "paper"}, {"brightness": True}, {"faults": True}
# The release's blocks end after 30, 60, ... 1103 and 1378 usable spectra.
CASES = {
    "at a block's end": Case(1103),
    "in mid-block": Case(1250),
    "never read": Case(1250, read_first=False),
    "before the first refinement": Case(140),
    "under 30 spectra": Case(20),
    "under 30 spectra, one rejected": Case(20, spectra=FAULTY),
    "too few for components": Case(2),
    "faults": Case(1250, spectra=FAULTY),
    "normalize": Case(1250, {"normalize": True}, BRIGHT),
    "normalize, faults": Case(1250, {"normalize": True}, BRIGHT | FAULTY),
    "normalize, under 30 spectra": Case(20, {"normalize": True}, BRIGHT),
    "auto": Case(1250, {"n_components": "auto"}, {"k": 4}),
    "auto, under 30 spectra": Case(20, {"n_components": "auto"}, {"k": 4}),
    "other settings": Case(1250, {"solver": "mvsa", "eps1": 1e-3, "eps2": 2e-3, "eta": 0.05, "d": 0.4}),
    "paper": Case(1250, PAPER),
    "paper, under 30 spectra": Case(20, PAPER),
    "paper, normalize": Case(1250, PAPER | {"normalize": True}, BRIGHT),
}
every_case = pytest.mark.parametrize("name", CASES)


@pytest.fixture(scope="module")
def saved(dialect_1_python, tmp_path_factory):
    folder = tmp_path_factory.mktemp("models")
    for name, case in CASES.items():
        (folder / name).mkdir()
        (folder / name / "case.json").write_text(json.dumps(vars(case)))
        np.save(folder / name / "spectra.npy", scan(**case.spectra)[0])
    succeed(dialect_1_python, "-P", Path(__file__).with_name("old_library.py"), folder)
    return folder


def found(folder):
    return json.loads((folder / "found.json").read_text())


def assert_same_counts(model, old):
    for name in "n_samples_seen_", "n_features_in_", "n_rejected_", "rejected_", "repaired_", "n_dead_bands_":
        assert getattr(model, name) == old[name], name


def assert_same_answer(model, old, spectra):
    """The paper's method is fixed. The default one may be bettered, but not by much on such easy spectra."""
    components = np.array(old["components_"])
    assert (model.noise_, model.explained_) == pytest.approx((old["noise_"], old["explained_"]), rel=1e-3)
    assert model.components_.shape == components.shape
    if model.method == "paper":
        np.testing.assert_allclose(model.components_, components, atol=1e-6 * components.max())
        assert (model.n_solves_, model.n_relevant_) == (old["n_solves_"], old["n_relevant_"])
    assert angles(model.components_, components).max() < 0.2
    np.testing.assert_allclose(model.components_.sum(axis=1), components.sum(axis=1), rtol=0.01)
    np.testing.assert_allclose(model.transform(spectra), old["abundances"], atol=0.01)


@every_case
def test_a_model_opens_as_it_was_saved(saved, name):
    case, old = CASES[name], found(saved / name)
    spectra, truth = scan(**case.spectra)
    model = OnlineSSMF.load(saved / name / "model")
    assert old["params"].items() <= model.get_params().items()
    assert_same_counts(model, old["saved"])
    if old["saved"]["components_"] is None:
        with pytest.raises(NotReadyError):
            model.transform(spectra)
    elif case.saved_at < FEW and model.method != "paper":
        assert asad(truth, model.components_) < min(1, asad(truth, old["saved"]["components_"]) + 0.2)
    else:
        assert_same_answer(model, old["saved"], spectra)


@every_case
def test_a_model_carries_on(saved, name):
    case, old = CASES[name], found(saved / name)["carried_on"]
    spectra, truth = scan(**case.spectra)
    model = OnlineSSMF.load(saved / name / "model").partial_fit(spectra[case.saved_at :])
    assert model.n_samples_seen_ == COUNT
    assert_same_counts(model, old)
    assert_same_answer(model, old, spectra)
    assert asad(truth, model.components_) < 1


@every_case
def test_saving_it_again_loses_nothing(saved, name, tmp_path):
    case = CASES[name]
    rest = scan(**case.spectra)[0][case.saved_at :]
    model = OnlineSSMF.load(saved / name / "model")
    model.save(tmp_path / "again")
    again = OnlineSSMF.load(tmp_path / "again")
    np.testing.assert_array_equal(again.partial_fit(rest).components_, model.partial_fit(rest).components_)
    assert again.get_params() == model.get_params()
    assert (again.n_solves_, again.rejected_, again.repaired_) == (model.n_solves_, model.rejected_, model.repaired_)
