"""The estimators that may give the components, their score, and the choice among them.

Each estimator rests on an assumption about the spectra. Its score, the doubt, is how far they depart from that,
as a multiple of what the estimator bears. The choice is the first in `CANDIDATES` whose doubt is below one, and
failing that `fit_of_edges`, whose assumption nothing in the spectra can contradict. To add an estimator, write a
function here and put it in that list.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ossmf.core.arrays import Array
from ossmf.core.comparison import angles, best_order
from ossmf.core.preprocessing.background import LINE_SPECTRUM, share_near_zero

from .estimate import Estimate
from .geometry import ambiguity
from .geometry.purest_bands import by_purest_bands, share_lines
from .geometry.purest_spectra import DIM, REPLICATE, around_corners, purest
from .geometry.small_sets import through_touching_points
from .likelihood.posterior import Freedom, mismatch
from .observations import Rows
from .sample_points import ROUGH_POINTS, SamplePoints


class Limits(NamedTuple):
    """Of `purest_averaged`. Each lies between the values on simulated mixtures and those on airborne scenes.

                misfit   variation   overhang   concentration   negative
    even        0.9      0           0.1-0.2    1.0             0-0.02
    Samson      2,200    0.024       0.02       0.9             0.98
    Jasper      250      0.05        0.07       0.6             0.98
    """

    misfit: float  # above this, the materials vary
    variation: float  # and above this, in abundance, by enough to move a facet
    overhang: float  # below this mean negative abundance, the purest spectra nearly enclose the rest
    concentration: float  # below this median alpha, spectra pile up at the facets
    negative: float  # above this negative share of a vertex, a simplex is unphysical


TO_ENTER = Limits(misfit=3.0, variation=0.015, overhang=0.11, concentration=0.65, negative=0.25)
# Looser once it is in use, so that the choice does not flicker.
TO_STAY = Limits(misfit=2.0, variation=0.01, overhang=0.15, concentration=0.85, negative=0.1)
LARGEST_DESIGN = 100  # spectra for each component; with more, a fit is as close as the pure spectra are
MOST_OUTSIDE = 3.5  # deviations, which noise gives one point in 4,000
# In abundance. Real mixtures are not quite linear, and bulge out of the pure spectra's simplex by up to 3.5 times this.
MOST_VARIATION = 0.07
MOSTLY_HIDDEN = 0.7  # a variation of 0.1 in abundance. At 0.12, a fit moves by degrees between shuffles
MOST_WANDERING = 0.3  # noise adds about a tenth
PEDESTAL = 10.0  # degrees: the purest bands are off by up to this much, since real lines stand on a pedestal
MOST_NEGATIVE = 0.03  # the share of a component that noise and overlapping lines make negative
# Kolmogorov-Smirnov's 1% point, times the root of the count; and the gap that a large sample is allowed anyway.
MISMATCH, LEAST_MISMATCH = 1.7, 0.025


def pure_spectra(cloud: SamplePoints) -> Estimate | None:
    """Assumes that each substance was measured pure: then those spectra enclose the rest, to within the noise."""
    n, k = cloud.points.shape
    if k == 2 and (cloud.curve or purest_bands(cloud)):  # two ends enclose the rest, pure or not
        return None
    if n > LARGEST_DESIGN * k and not _may_be_a_blob(cloud):
        return None
    unmixing = np.linalg.inv(cloud.points[cloud.corners].T)
    abundances = cloud.points @ unmixing.T
    deviations = cloud.facet_noise(unmixing)
    stand_apart = not cloud.is_sparse and ambiguity.stand_apart(abundances, REPLICATE * deviations)
    if n > LARGEST_DESIGN * k and not stand_apart:
        return None
    with_the_corners_noise = np.sqrt(cloud.loudness + abundances**2 @ cloud.loudness[cloud.corners])
    allowed = np.hypot(
        np.outer(with_the_corners_noise, deviations), np.minimum(cloud.facet_variation(unmixing), MOST_VARIATION)
    )
    # One spectrum is off by its noise, and a fit to n by about K / n in abundance.
    noisier_than_a_fit = 0.0 if stand_apart else deviations.mean() / (k / n)
    doubt = max((-abundances / allowed).max() / MOST_OUTSIDE, noisier_than_a_fit)
    groups = [cloud.rows[rows] for rows in around_corners(abundances, cloud.rows.sizes, deviations)]
    corners, beyond = _averaged(groups)
    # What lies off the plane belongs to the pure spectra if the mixtures are not linear. Otherwise it is noise, and in
    # a dim spectrum it is background.
    is_own = cloud.observations.misfit > TO_ENTER.misfit and (cloud.rows.sizes[cloud.corners] >= DIM).all()
    openness = np.zeros(k) if stand_apart else None
    return Estimate("purest", corners, doubt=doubt, beyond=beyond if is_own else None, measured=True, openness=openness)


def purest_bands(cloud: SamplePoints) -> Estimate | None:
    """Assumes that each substance has a line to itself. A last resort, where the spectra leave the simplex open."""
    observations = cloud.observations
    if observations.preprocessing.has_baseline or observations.unsigned.mean() < 0.9:
        return None
    vertices = by_purest_bands(observations.frame, observations.variances, observations.count)
    if vertices is None:
        return None
    spectra = cloud.spectra(vertices)
    too_broad = LINE_SPECTRUM / max(share_near_zero(spectra).min(), 0.01)
    if (doubt := max(cloud.negative_shares(spectra).max() / MOST_NEGATIVE, too_broad)) >= 1:
        return None
    geometric, openness = _by_geometry(cloud)
    if len(vertices) == 2 and not (cloud.curve or share_lines(cloud.spectra(geometric.vertices), purer=spectra)):
        return None
    order = best_order(geometric.vertices, vertices)
    is_open = openness >= 0.5
    if not (np.diag(angles(spectra[order], cloud.spectra(geometric.vertices)))[is_open] > PEDESTAL).any():
        return None
    vertices = np.where(is_open[:, None], vertices[order], geometric.vertices)
    return Estimate("purest-bands", vertices, doubt=doubt, openness=openness, cause=geometric.cause)


def along_a_curve(cloud: SamplePoints) -> Estimate | None:
    """Assumes a reaction, which starts from one substance and runs to another."""
    if (curve := cloud.curve) is None:
        return None
    if (vertices := curve.simplex(start=cloud.enclosing, noise=cloud.noise)) is None:
        return None
    openness = np.r_[0, not curve.settled, np.ones(len(vertices) - 2)]
    return Estimate(
        "curve", vertices, doubt=curve.wandering(vertices) / MOST_WANDERING, openness=openness, cause="curve"
    )


def purest_averaged(cloud: SamplePoints) -> Estimate | None:
    """Assumes that pure spectra exist, and that the materials vary in a way that no fit describes."""
    limits = TO_STAY if cloud.incumbent == "purest" else TO_ENTER
    variation = cloud.facet_variation(cloud.enclosing).max()
    varied = cloud.observations.misfit > limits.misfit and variation > limits.variation
    if varied and cloud.negative_share(cloud.enclosing) > limits.negative:
        bearable = 1.5 * limits.overhang  # there is no physical simplex to prefer
    elif _hidden_facets(cloud):  # the fit below would wander, and so decide by chance
        return None
    elif (
        varied and not cloud.is_sparse and np.median(cloud.rough_fit.alpha) < limits.concentration
    ) or cloud.negative_share(cloud.rough_unmixing) > 2 * limits.negative:
        bearable = limits.overhang
    else:
        return None
    return _averages(cloud, bearable)


def purest_for_want_of_facets(cloud: SamplePoints) -> Estimate | None:
    """Assumes only that variation hides the facets. A fit then wanders, and the averages do not, pure or not."""
    if not (hidden := _hidden_facets(cloud)):
        return None
    openness = np.full(len(cloud.enclosing), hidden)
    return replace(_averages(cloud, TO_STAY.overhang), openness=openness, cause="variation")


def fit_of_density(cloud: SamplePoints) -> Estimate | None:
    """Assumes that the spectra thin out as a Dirichlet density does, and so may place a facet beyond their edge."""
    if cloud.is_sparse:
        return None
    fit = cloud.sharpened(cloud.rough_fit, Freedom.ALL)
    used = cloud.evidence if cloud.thorough else cloud.evidence.head(ROUGH_POINTS)
    bearable = max(MISMATCH / np.sqrt(len(used.points)), LEAST_MISMATCH)
    return Estimate("noise-aware", cloud.vertices(fit.unmixing), doubt=mismatch(used, fit) / bearable, by_density=True)


def fit_of_edges(cloud: SamplePoints) -> Estimate:
    """Assumes only that spectra reach each facet."""
    if cloud.is_sparse:
        noises = np.outer(np.sqrt(cloud.loudness), cloud.facet_noise(cloud.enclosing))
        unmixing = through_touching_points(cloud.points, cloud.enclosing, deviations=noises)
    else:
        unmixing = cloud.sharpened(cloud.fit_roughly(Freedom.EDGES), Freedom.EDGES).unmixing
    return Estimate("noise-aware", cloud.vertices(unmixing), doubt=0.0)


def _hidden_facets(cloud: SamplePoints) -> float:
    """How far variation hides them, if it mostly does; otherwise zero."""
    hidden = ambiguity.blurred_facets(cloud.facet_variation(cloud.enclosing))
    return 0.0 if cloud.is_sparse or hidden < MOSTLY_HIDDEN else hidden


def _may_be_a_blob(cloud: SamplePoints) -> bool:
    """A quick look, which spares finding the corners of most large samples."""
    return ambiguity.soft_edges(cloud.points @ cloud.enclosing.T, by_density=False) > 0


def _averages(cloud: SamplePoints, bearable: float) -> Estimate:
    """Of the purest spectra, doubted by how far the rest overhang them."""
    groups = [cloud.rows[rows] for rows in purest(cloud.points, cloud.corners)]
    vertices, beyond = _averaged(groups)
    outside = np.maximum(-cloud.points @ np.linalg.inv(vertices), 0).sum(axis=1)
    overhang = np.average(outside, weights=cloud.rows.sizes**2)
    return Estimate("purest", vertices, doubt=overhang / bearable, beyond=beyond, measured=True)


def _by_geometry(cloud: SamplePoints) -> tuple[Estimate, Array]:
    """What the points alone say, roughly, and how open that leaves each vertex."""
    if (curve := along_a_curve(cloud)) and curve.doubt < 1 and curve.openness is not None:
        return curve, curve.openness
    unmixing = cloud.rough_unmixing
    abundances, noises = cloud.points @ unmixing.T, np.outer(np.sqrt(cloud.loudness), cloud.facet_noise(unmixing))
    fitted = Estimate("noise-aware", cloud.vertices(unmixing), doubt=0.0)
    if len(unmixing) == 2:  # any mixtures of two substances have two ends
        return fitted, 1.0 - ambiguity.piled_at_vertices(abundances)
    loose = ambiguity.loose_facets(abundances, ambiguity.touching(abundances, 2 * noises)).max()
    soft = ambiguity.soft_edges(abundances, by_density=not cloud.is_sparse)
    return fitted, np.full(len(unmixing), max(loose, soft))


def _averaged(groups: list[Rows]) -> tuple[Array, Array]:
    """Each group's point and spare scores. A dim spectrum counts for less."""
    points = [group.sizes**2 @ group.points / (group.sizes @ group.sizes) for group in groups]
    beyond = [group.sizes**2 @ group.beyond / (group.sizes @ group.sizes) for group in groups]
    return np.array(points), np.array(beyond)


# The strongest assumption comes first. An estimator that the spectra give no reason to try returns None.
CANDIDATES: tuple[Callable[[SamplePoints], Estimate | None], ...] = (
    pure_spectra,
    purest_bands,
    along_a_curve,
    purest_averaged,
    purest_for_want_of_facets,
    fit_of_density,
)


def choose(cloud: SamplePoints) -> Estimate:
    for estimator in CANDIDATES:
        if (estimate := estimator(cloud)) and estimate.doubt < 1:
            return estimate
    return fit_of_edges(cloud)
