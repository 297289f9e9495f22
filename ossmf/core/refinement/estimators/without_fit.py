"""The estimators that stand for components which no refinement job has placed."""

from ossmf.core.refinement.estimate import Estimator


class AllKnown(Estimator):
    """All K components are known spectra, so only their scales are estimated, in `known.all_known`."""

    label = "known"
    description = "the known spectra, scaled to the data"


class EnclosingSimplex(Estimator):
    """The components are the vertices of the enclosing simplex, as in the published method."""

    label = "none"
    description = "the smallest enclosing simplex"
    is_refined = False


class UnrecognizedEstimator(Estimator):
    """The estimator of a saved model whose label this release does not know. All its traits have their defaults."""
