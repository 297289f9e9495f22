"""The estimators that may give the components, their score, and the choice among them.

Each estimator rests on an assumption about the spectra. Its score, the doubt, is how far they depart from that,
as a multiple of what the estimator bears. The choice is the first in `CANDIDATES` whose doubt is below one, and
failing that the least doubtful. To add an estimator, write a function here and put it in that list.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from ..arrays import Array
from .cloud import ROUGH_POINTS, Cloud
from .likelihood import Freedom, mismatch
from .purest import purest

Regime = Literal["noise-aware", "purest", "none"]


@dataclass(frozen=True)
class Refined:
    components: Array  # (K, bands)
    regime: Regime

    def in_order(self, order: Array) -> "Refined":
        return Refined(self.components[order], self.regime)


class Candidate(NamedTuple):
    regime: Regime
    components: Array
    doubt: float


class Limits(NamedTuple):
    """Of `purest_averaged`. Each lies between the values on simulated mixtures and those on airborne scenes."""

    misfit: float  # above this, the materials vary
    overhang: float  # below this mean negative abundance, the purest spectra nearly enclose the rest
    concentration: float  # below this median alpha, spectra pile up at the facets
    negative: float  # above this negative share of a vertex, a simplex is unphysical


TO_ENTER = Limits(misfit=3.0, overhang=0.11, concentration=0.65, negative=0.25)
TO_STAY = Limits(misfit=2.0, overhang=0.15, concentration=0.85, negative=0.1)  # so that the choice does not flicker
LARGEST_DESIGN = 100  # spectra for each component; with more, a fit is as close as the pure spectra are
MOST_OUTSIDE = 3.5  # deviations, which noise gives one point in 4,000
# Kolmogorov-Smirnov's 1% point, times the root of the count; and the gap that a large sample is allowed anyway.
MISMATCH, LEAST_MISMATCH = 1.7, 0.025


def pure_spectra(cloud: Cloud) -> Candidate | None:
    """Assumes that each substance was measured pure: then those spectra enclose the rest, to within the noise."""
    n, k = cloud.points.shape
    if n > LARGEST_DESIGN * k:
        return None
    corners = cloud.points[cloud.corners]
    unmixing = np.linalg.inv(corners.T)
    abundances = cloud.points @ unmixing.T
    deviations = np.sqrt(np.diag(unmixing @ cloud.noise @ unmixing.T)) + 1e-6  # float32's, if there is no noise
    with_the_corners_noise = np.sqrt(cloud.loudness + abundances**2 @ cloud.loudness[cloud.corners])
    outside = (-abundances / deviations / with_the_corners_noise[:, None]).max()
    # One spectrum is off by its noise, and a fit to n by about K / n in abundance.
    noisier_than_a_fit = deviations.mean() / (k / n)
    doubt = max(outside / MOST_OUTSIDE, noisier_than_a_fit)
    return Candidate("purest", cloud.observations.frame.spectra(corners), doubt=doubt)


def purest_averaged(cloud: Cloud) -> Candidate | None:
    """Assumes that pure spectra exist, and that the materials vary in a way that no fit describes."""
    limits = TO_STAY if cloud.incumbent == "purest" else TO_ENTER
    varied = cloud.observations.misfit > limits.misfit
    if varied and cloud.negative_share(cloud.enclosing) > limits.negative:
        bearable = 1.5 * limits.overhang
    elif (varied and np.median(cloud.rough_fit.alpha) < limits.concentration) or cloud.negative_share(
        cloud.rough_fit.unmixing
    ) > 2 * limits.negative:
        bearable = limits.overhang
    else:
        return None
    anchors = np.array([cloud.scores[rows].mean(axis=0) for rows in purest(cloud.points, cloud.corners)])
    abundances = cloud.points @ np.linalg.inv(cloud.observations.points(anchors))
    overhang = np.maximum(-abundances, 0).sum(axis=1).mean()
    components = cloud.observations.frame.origin + anchors @ cloud.observations.basis
    return Candidate("purest", components, doubt=overhang / bearable)


def fit_of_density(cloud: Cloud) -> Candidate | None:
    """Assumes that the spectra thin out as a Dirichlet density does, and so may place a facet beyond their edge."""
    if cloud.is_sparse:
        return None
    fit = cloud.sharpened(cloud.rough_fit, Freedom.ALL)
    used = cloud.evidence if cloud.thorough else cloud.evidence.head(ROUGH_POINTS)
    bearable = max(MISMATCH / np.sqrt(len(used.points)), LEAST_MISMATCH)
    return Candidate("noise-aware", cloud.vertices(fit.unmixing), doubt=mismatch(used, fit) / bearable)


def fit_of_edges(cloud: Cloud) -> Candidate:
    """Assumes only that spectra reach each facet, which nothing in them can contradict."""
    if cloud.is_sparse:
        fit = cloud.sharpened(cloud.rough_fit, Freedom.NONE)
    else:
        fit = cloud.sharpened(cloud.fit_roughly(Freedom.EDGES), Freedom.EDGES)
    return Candidate("noise-aware", cloud.vertices(fit.unmixing), doubt=0.0)


# The strongest assumption comes first. An estimator that the spectra give no reason to try returns None.
CANDIDATES: tuple[Callable[[Cloud], Candidate | None], ...] = (
    pure_spectra,
    purest_averaged,
    fit_of_density,
    fit_of_edges,
)


def choose(cloud: Cloud) -> Refined:
    tried = []
    for estimator in CANDIDATES:
        if candidate := estimator(cloud):
            tried.append(candidate)
            if candidate.doubt < 1:
                break
    best = min(tried, key=lambda one: one.doubt)
    return Refined(cloud.observations.clipped(best.components), best.regime)
