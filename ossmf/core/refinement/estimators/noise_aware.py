"""The estimators that fit a simplex to the mixtures and their noise."""

import numpy as np

from ossmf.core.refinement.estimate import Estimate, Estimator
from ossmf.core.refinement.geometry.small_sets import refit_facets
from ossmf.core.refinement.likelihood.posterior import DensityFamily, ks_distance
from ossmf.core.refinement.sample_points import ROUGH_POINTS, SamplePoints

from .candidate import CandidateEstimator

KS_CRITICAL_VALUE = 1.7  # This is the 1% point of the Kolmogorov-Smirnov distance, times the root of the count.
MIN_KS_LIMIT = 0.025  # Even a large sample is allowed this distance.


class NoiseAwareFit(Estimator):
    """The label and the traits of every fit of the facets."""

    label = "noise-aware"
    description = "the most likely simplex under the noise"
    fits_facets = True
    allows_regression_update = True
    known_tolerance = 0.05


class DensityFit(NoiseAwareFit, CandidateEstimator):
    """It assumes that the spectra thin out as a Dirichlet density does, and so may place a facet beyond their edge."""

    fits_density = True

    def estimate(self, sample_points: SamplePoints) -> Estimate | None:
        if sample_points.is_sparse:
            return None
        fit = sample_points.finish_fit(sample_points.rough_fit, DensityFamily.FULL)
        fitted = sample_points.noisy_points if sample_points.thorough else sample_points.noisy_points.head(ROUGH_POINTS)
        limit = max(KS_CRITICAL_VALUE / np.sqrt(len(fitted.points)), MIN_KS_LIMIT)
        return Estimate(self, sample_points.vertices(fit.unmixing), misfit_ratio=ks_distance(fitted, fit) / limit)


class EdgeFit(NoiseAwareFit):
    """It assumes only that spectra reach each facet, so it always gives an estimate."""

    def estimate(self, sample_points: SamplePoints) -> Estimate:
        if sample_points.is_sparse:
            enclosing = sample_points.enclosing
            deviations = np.outer(np.sqrt(sample_points.variance_factor), sample_points.facet_noise(enclosing))
            unmixing = refit_facets(sample_points.points, enclosing, deviations=deviations)
        else:
            rough_fit = sample_points.fit_roughly(DensityFamily.EDGES_ONLY)
            unmixing = sample_points.finish_fit(rough_fit, DensityFamily.EDGES_ONLY).unmixing
        return Estimate(self, sample_points.vertices(unmixing), misfit_ratio=0.0)
