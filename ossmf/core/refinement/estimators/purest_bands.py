"""The estimator that uses the bands which each substance has to itself."""

import numpy as np

from ossmf.core.accuracy_metrics import best_order, spectral_angles
from ossmf.core.arrays import Array
from ossmf.core.preprocessing.background import LINE_SPECTRUM_SHARE, share_near_zero
from ossmf.core.refinement.estimate import Estimate
from ossmf.core.refinement.geometry.ambiguity import loose_facets, piled_at_vertices, soft_edges, touching
from ossmf.core.refinement.geometry.purest_bands import show_each_others_lines, vertices_from_purest_bands
from ossmf.core.refinement.sample_points import SamplePoints

from .candidate import CandidateEstimator
from .noise_aware import NoiseAwareFit
from .reaction import ReactionEstimator

PEDESTAL_DEGREES = 10.0  # The purest bands are off by up to this much, since real lines stand on a pedestal.
MAX_NEGATIVE = 0.03  # Noise and overlapping lines make up to this share of a component negative.


class PurestBands(CandidateEstimator):
    """It assumes that each substance has a line to itself. It is a last resort, for vertices that are ambiguous."""

    label = "purest-bands"
    description = "the simplex that the purest bands imply"

    def estimate(self, sample_points: SamplePoints) -> Estimate | None:
        observations = sample_points.observations
        if observations.preprocessing.has_baseline or observations.is_non_negative.mean() < 0.9:
            return None
        vertices = vertices_from_purest_bands(observations.frame, observations.variances, observations.n_spectra)
        if vertices is None:
            return None
        spectra = sample_points.spectra(vertices)
        broadness = LINE_SPECTRUM_SHARE / max(share_near_zero(spectra).min(), 0.01)
        misfit_ratio = max(sample_points.negative_shares(spectra).max() / MAX_NEGATIVE, broadness)
        if misfit_ratio >= 1:
            return None

        geometric, ambiguity = _estimate_from_geometry(sample_points)
        is_pair_without_path = len(vertices) == 2 and not sample_points.reaction_path
        if is_pair_without_path and not show_each_others_lines(
            sample_points.spectra(geometric.vertices), purer=spectra
        ):
            return None
        order = best_order(geometric.vertices, vertices)
        is_ambiguous = ambiguity >= 0.5
        degrees_apart = np.diag(spectral_angles(spectra[order], sample_points.spectra(geometric.vertices)))
        if not (degrees_apart[is_ambiguous] > PEDESTAL_DEGREES).any():
            return None
        return Estimate(
            self,
            np.where(is_ambiguous[:, None], vertices[order], geometric.vertices),
            misfit_ratio=misfit_ratio,
            ambiguity=ambiguity,
            ambiguity_cause=geometric.ambiguity_cause,
        )


def _estimate_from_geometry(sample_points: SamplePoints) -> tuple[Estimate, Array]:
    """Return a rough estimate from the points alone, and how ambiguous they leave each vertex."""
    from_path = ReactionEstimator().estimate(sample_points)
    if from_path and from_path.misfit_ratio < 1 and from_path.ambiguity is not None:
        return from_path, from_path.ambiguity
    unmixing = sample_points.rough_unmixing
    abundances = sample_points.points @ unmixing.T
    deviations = np.outer(np.sqrt(sample_points.variance_factor), sample_points.facet_noise(unmixing))
    fitted = Estimate(NoiseAwareFit(), sample_points.vertices(unmixing), misfit_ratio=0.0)
    if len(unmixing) == 2:  # Any mixtures of two substances have two ends.
        return fitted, 1.0 - piled_at_vertices(abundances)
    from_facets = loose_facets(abundances, touching(abundances, 2 * deviations)).max()
    from_edges = soft_edges(abundances, fits_density=not sample_points.is_sparse)
    return fitted, np.full(len(unmixing), max(from_facets, from_edges))
