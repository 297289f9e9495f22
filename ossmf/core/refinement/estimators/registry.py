"""The list of estimators, and the choice among them.

An estimate's misfit ratio says how far the spectra depart from its estimator's assumption, as a multiple of what that
estimator tolerates. The first of `CANDIDATES` whose ratio is below one is chosen. If there is none, `FALLBACK` is used,
since nothing in the spectra can contradict its assumption.
"""

from ossmf.core.refinement.estimate import Estimate, Estimator
from ossmf.core.refinement.sample_points import SamplePoints

from .averaging import HiddenFacetsAverage, PureSampleAverage, VaryingMaterialsAverage
from .candidate import CandidateEstimator
from .noise_aware import DensityFit, EdgeFit
from .purest_bands import PurestBands
from .reaction import ReactionEstimator
from .without_fit import AllKnown, EnclosingSimplex, UnrecognizedEstimator

# The strongest assumption comes first.
CANDIDATES: tuple[CandidateEstimator, ...] = (
    PureSampleAverage(),
    PurestBands(),
    ReactionEstimator(),
    VaryingMaterialsAverage(),
    HiddenFacetsAverage(),
    DensityFit(),
)
FALLBACK = EdgeFit()

_BY_LABEL = {estimator.label: estimator for estimator in (*CANDIDATES, FALLBACK, AllKnown(), EnclosingSimplex())}
ESTIMATOR_DESCRIPTIONS = {label: estimator.description for label, estimator in _BY_LABEL.items()}


def choose_estimate(sample_points: SamplePoints) -> Estimate:
    for estimator in CANDIDATES:
        estimate = estimator.estimate(sample_points)
        if estimate and estimate.misfit_ratio < 1:
            return estimate
    return FALLBACK.estimate(sample_points)


def estimator_for(label: str) -> Estimator:
    """Return an estimator with this label. Any will do, since those that share a label treat a result alike."""
    return _BY_LABEL.get(label) or UnrecognizedEstimator()
