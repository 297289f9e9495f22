"""The three estimators that take each component as the average of the spectra that are purest in it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ossmf.core.arrays import Array
from ossmf.core.refinement.estimate import Estimate
from ossmf.core.refinement.geometry.ambiguity import are_corners_isolated, blurred_facets, soft_edges
from ossmf.core.refinement.geometry.purest_spectra import (
    DIM_BRIGHTNESS,
    REPLICATE_DEVIATIONS,
    purest_groups,
    replicate_groups,
)
from ossmf.core.refinement.observations import ReducedSpectra
from ossmf.core.refinement.sample_points import SamplePoints

from .candidate import CandidateEstimator
from .purest_bands import PurestBands


class AveragingLimits(NamedTuple):
    """The limits of `VaryingMaterialsAverage`.

    Each lies between the values on simulated even mixtures and those on airborne scenes:

                residual_ratio   variation   overhang   concentration   negative_share
        even    0.9              0           0.1-0.2    1.0             0-0.02
        Samson  2,200            0.024       0.02       0.9             0.98
        Jasper  250              0.05        0.07       0.6             0.98
    """

    residual_ratio: float  # Above this, the materials vary.
    variation: float  # Above this, in abundance, they vary by enough to move a facet.
    overhang: float  # Below this mean negative abundance, the purest spectra nearly enclose the rest.
    concentration: float  # Below this median alpha, spectra pile up at the facets.
    negative_share: float  # If a vertex is more negative than this, the simplex is unphysical.


ENTRY_LIMITS = AveragingLimits(
    residual_ratio=3.0, variation=0.015, overhang=0.11, concentration=0.65, negative_share=0.25
)
# These looser limits hold while any averaging estimator is in use, so that the choice does not flicker.
IN_USE_LIMITS = AveragingLimits(
    residual_ratio=2.0, variation=0.01, overhang=0.15, concentration=0.85, negative_share=0.1
)

LARGEST_DESIGN = 100  # With more spectra than this for each component, a fit is as close as the pure spectra are.
MAX_OUTSIDE = 3.5  # Noise puts one point in 4,000 this many deviations outside.
# This is in abundance. Real mixtures are not quite linear, and bulge out of the pure spectra's simplex by up to 3.5
# times as much.
MAX_VARIATION = 0.07
# This ambiguity comes from a variation of 0.1 in abundance. At 0.12, a fit moves by degrees between shuffles.
MOSTLY_HIDDEN = 0.7


class AveragingEstimator(CandidateEstimator):
    """The label and the traits of the estimators that average the purest spectra."""

    label = "purest"
    description = "averages of the purest spectra"
    averages_spectra = True
    known_tolerance = 0.3  # The vertices are measured spectra, which vary.

    def _average_purest(self, sample_points: SamplePoints, max_overhang: float) -> Estimate:
        """Average the purest spectra. The misfit is how far the other spectra lie outside their simplex."""
        groups = [sample_points.reduced[rows] for rows in purest_groups(sample_points.points, sample_points.corners)]
        vertices, residual_scores = _group_means(groups)
        outside = np.maximum(-sample_points.points @ np.linalg.inv(vertices), 0).sum(axis=1)
        overhang = np.average(outside, weights=sample_points.reduced.brightness**2)
        return Estimate(self, vertices, misfit_ratio=overhang / max_overhang, residual_scores=residual_scores)


class PureSampleAverage(AveragingEstimator):
    """It assumes that each substance was measured pure, so that those spectra enclose the rest within the noise."""

    def estimate(self, sample_points: SamplePoints) -> Estimate | None:
        n, k = sample_points.points.shape
        # With two components, the two ends enclose the rest whether or not they are pure.
        if k == 2 and (sample_points.reaction_path or PurestBands().estimate(sample_points)):
            return None
        is_large = n > LARGEST_DESIGN * k
        if is_large and not _may_be_a_blob(sample_points):
            return None
        corners, reduced = sample_points.corners, sample_points.reduced
        unmixing = np.linalg.inv(sample_points.points[corners].T)
        abundances = sample_points.points @ unmixing.T
        deviations = sample_points.facet_noise(unmixing)
        are_isolated = not sample_points.is_sparse and are_corners_isolated(
            abundances, REPLICATE_DEVIATIONS * deviations
        )
        if is_large and not are_isolated:
            return None

        # The noise of the corners adds to that of each point.
        noise_factors = np.sqrt(reduced.variance_factor + abundances**2 @ reduced.variance_factor[corners])
        variation = np.minimum(sample_points.facet_variation(unmixing), MAX_VARIATION)
        tolerances = np.hypot(np.outer(noise_factors, deviations), variation)
        # One spectrum is off by its noise, and a fit to n of them by about K / n in abundance.
        error_against_fit = 0.0 if are_isolated else deviations.mean() / (k / n)
        misfit_ratio = max((-abundances / tolerances).max() / MAX_OUTSIDE, error_against_fit)

        groups = [reduced[group] for group in replicate_groups(abundances, reduced.brightness, deviations)]
        vertices, residual_scores = _group_means(groups)
        # What lies off the plane belongs to the pure spectra if the mixtures are not linear. Otherwise it is noise, and
        # in a dim spectrum it is background.
        is_nonlinear = sample_points.observations.residual_ratio > ENTRY_LIMITS.residual_ratio
        keeps_residual = is_nonlinear and (reduced.brightness[corners] >= DIM_BRIGHTNESS).all()
        return Estimate(
            self,
            vertices,
            misfit_ratio=misfit_ratio,
            residual_scores=residual_scores if keeps_residual else None,
            ambiguity=np.zeros(k) if are_isolated else None,
        )


class VaryingMaterialsAverage(AveragingEstimator):
    """It assumes that pure spectra exist, and that the materials vary in a way that no fit describes."""

    def estimate(self, sample_points: SamplePoints) -> Estimate | None:
        limits = IN_USE_LIMITS if sample_points.previous_estimator.averages_spectra else ENTRY_LIMITS
        variation = sample_points.facet_variation(sample_points.enclosing).max()
        materials_vary = (
            sample_points.observations.residual_ratio > limits.residual_ratio and variation > limits.variation
        )
        if materials_vary and sample_points.worst_negative_share(sample_points.enclosing) > limits.negative_share:
            # There is no physical simplex to prefer, so more overhang is tolerated.
            return self._average_purest(sample_points, max_overhang=1.5 * limits.overhang)
        if _hidden_facets(sample_points):  # The rough fit below would wander, and so decide by chance.
            return None
        is_piled_at_facets = (
            materials_vary
            and not sample_points.is_sparse
            and np.median(sample_points.rough_fit.alpha) < limits.concentration
        )
        if (
            is_piled_at_facets
            or sample_points.worst_negative_share(sample_points.rough_unmixing) > 2 * limits.negative_share
        ):
            return self._average_purest(sample_points, max_overhang=limits.overhang)
        return None


class HiddenFacetsAverage(AveragingEstimator):
    """It assumes only that variation hides the facets. A fit then wanders, but the averages do not, pure or not."""

    def estimate(self, sample_points: SamplePoints) -> Estimate | None:
        if not (hidden := _hidden_facets(sample_points)):
            return None
        estimate = self._average_purest(sample_points, max_overhang=IN_USE_LIMITS.overhang)
        return replace(estimate, ambiguity=np.full(len(sample_points.enclosing), hidden), ambiguity_cause="variation")


def _hidden_facets(sample_points: SamplePoints) -> float:
    """Return how far variation hides the facets if it mostly does, and otherwise zero."""
    hidden = blurred_facets(sample_points.facet_variation(sample_points.enclosing))
    return 0.0 if sample_points.is_sparse or hidden < MOSTLY_HIDDEN else hidden


def _may_be_a_blob(sample_points: SamplePoints) -> bool:
    """Make a quick test, which saves finding the corners of most large samples."""
    return soft_edges(sample_points.points @ sample_points.enclosing.T, fits_density=False) > 0


def _group_means(groups: list[ReducedSpectra]) -> tuple[Array, Array]:
    """Return each group's mean point and mean residual scores. A dim spectrum counts for less."""
    points = [group.brightness**2 @ group.points / (group.brightness @ group.brightness) for group in groups]
    scores = [group.brightness**2 @ group.residual_scores / (group.brightness @ group.brightness) for group in groups]
    return np.array(points), np.array(scores)
