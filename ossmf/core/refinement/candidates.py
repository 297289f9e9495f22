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
from .likelihood import mismatch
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
FEWEST_POINTS = 3  # for each component; with fewer, the extreme spectra are the best there is
# Kolmogorov-Smirnov's 1% point, times the root of the count; and the gap that a large sample is allowed anyway.
MISMATCH, LEAST_MISMATCH = 1.7, 0.025


def purest_averaged(cloud: Cloud) -> Candidate | None:
    """Assumes that pure spectra exist, and that the materials vary in a way that no fit describes."""
    limits = TO_STAY if cloud.incumbent == "purest" else TO_ENTER
    varied = cloud.observations.misfit > limits.misfit
    if len(cloud.points) < FEWEST_POINTS * len(cloud.enclosing):
        bearable = np.inf
    elif varied and cloud.negative_share(cloud.enclosing) > limits.negative:
        bearable = 1.5 * limits.overhang
    elif (varied and np.median(cloud.rough_fit.alpha) < limits.concentration) or cloud.negative_share(
        cloud.rough_fit.unmixing
    ) > 2 * limits.negative:
        bearable = limits.overhang
    else:
        return None
    anchors = np.array([cloud.scores[rows].mean(axis=0) for rows in purest(cloud.points, cloud.enclosing)])
    abundances = cloud.points @ np.linalg.inv(cloud.observations.points(anchors))
    overhang = np.maximum(-abundances, 0).sum(axis=1).mean()
    components = cloud.observations.frame.origin + anchors @ cloud.observations.basis
    return Candidate("purest", components, doubt=overhang / bearable)


def fit_of_density(cloud: Cloud) -> Candidate:
    """Assumes that the spectra thin out as a Dirichlet density does, and so may place a facet beyond their edge."""
    fit = cloud.sharpened(cloud.rough_fit, edges_only=False)
    used = cloud.evidence if cloud.thorough else cloud.evidence.head(ROUGH_POINTS)
    bearable = max(MISMATCH / np.sqrt(len(used.points)), LEAST_MISMATCH)
    return Candidate("noise-aware", cloud.vertices(fit.unmixing), doubt=mismatch(used, fit) / bearable)


def fit_of_edges(cloud: Cloud) -> Candidate:
    """Assumes only that spectra reach each facet, which nothing in them can contradict."""
    fit = cloud.sharpened(cloud.fit_roughly(edges_only=True), edges_only=True)
    return Candidate("noise-aware", cloud.vertices(fit.unmixing), doubt=0.0)


# The strongest assumption comes first. An estimator that the spectra give no reason to try returns None.
CANDIDATES: tuple[Callable[[Cloud], Candidate | None], ...] = (purest_averaged, fit_of_density, fit_of_edges)


def choose(cloud: Cloud) -> Refined:
    tried = []
    for estimator in CANDIDATES:
        if candidate := estimator(cloud):
            tried.append(candidate)
            if candidate.doubt < 1:
                break
    best = min(tried, key=lambda one: one.doubt)
    return Refined(cloud.observations.clipped(best.components), best.regime)
