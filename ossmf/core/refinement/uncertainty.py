"""By how many degrees each component may be off, and why.

Three things add, as squares: noise, which more spectra average away; variation that the components do not explain,
which they do not; and ambiguity, which is how far a vertex could move, times how open `ambiguity` finds the question.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ossmf.core.arrays import Array
from ossmf.core.comparison import angles
from ossmf.core.preprocessing.background import share_near_zero
from ossmf.core.preprocessing.steps import polynomials

from .estimate import Estimate, UncertaintyCause
from .geometry import ambiguity
from .sample_points import SamplePoints

# A component is uncertain beyond this many degrees, or if it may hold this share of the others. Components that far off
# are plainly wrong in a plot, and abundances that far off in a map.
MOST_DEGREES, MOST_SHIFT = 4.0, 0.3
# Degrees. Spectra that show more than noise outside the components' plane have errors inside it that nothing shows:
# real sets with a good reference are 0.5 to 1.7 off.
LEAST_IF_VARIED = 0.6
FARTHEST = 45.0  # degrees: as good as unknown
SHARE_OF_REACH = 3**-0.5  # the root mean square of an error that may be anything up to the reach
STEPS = 0.05 * 1.2 ** np.arange(45)  # along a way out, in edges: up to 150 of them
NEGATIVE_BY_CHANCE = 0.005  # the share of a component's length that an error of a third of a degree makes negative
GAPS = 2.0  # a facet's error, in gaps between its points: one gap of bias, and as much again by chance
EXTRAPOLATION = 0.04  # of the way from the purest spectrum to a vertex: spectra seldom follow a facet more exactly
RARE = 0.03  # of the spectra: at K=32, even mixtures have ten times as many with a tenth of the most
MOST_EDGES = 7  # followed from each vertex, which bounds the time at a large K
# A background that varies by more than this share of a broad component leaves its smooth part in doubt.
HARMLESS_BACKGROUND = 0.25
BASELINE_IN_SIGHT = 0.3  # the share of a component's bands near zero that shows where its baseline is


class _Part(NamedTuple):
    cause: UncertaintyCause
    squared_radians: Array  # (K,)
    shift: Array  # (K,), in abundance

    @property
    def excess(self) -> Array:
        return np.asarray(np.maximum(np.degrees(np.sqrt(self.squared_radians)) / MOST_DEGREES, self.shift / MOST_SHIFT))


def assess(cloud: SamplePoints, estimate: Estimate, components: Array) -> tuple[Array, list[UncertaintyCause]]:
    """Each component's uncertainty in degrees, and its main cause if that is too much."""
    of_background = _background_error(cloud, components)
    backgrounds = polynomials(components.shape[1], cloud.observations.preprocessing.degree)
    components = components - components @ backgrounds.T @ backgrounds  # the rest is what the spectra decide
    unmixing = np.linalg.inv(estimate.vertices).T
    abundances = cloud.points @ unmixing.T
    noise, variation = cloud.facet_noise(unmixing), cloud.facet_variation(unmixing)
    noises = np.outer(np.sqrt(cloud.loudness), noise)
    contacts = ambiguity.touching(abundances, tolerances=2 * noises + variation / 2)
    k, lengths = len(components), _lengths(components)
    apart = 1 - np.eye(k)

    # (K, K): the share of component i that component j may hold, from where facet i may lie there.
    if estimate.estimator.fits_facets or (k == 2 and cloud.is_sparse):  # two ends enclose the rest, pure or not
        by_noise, by_gaps = apart * _facet_errors(abundances, contacts, noises)
        by_gaps = np.hypot(by_gaps, apart * _extrapolation(abundances) / np.sqrt(k - 1))
    else:
        by_noise, by_gaps = apart * noise[:, None], np.zeros((k, k))
    # Variation goes with brightness, and most of it belongs in a measured spectrum of its substance by right.
    exposure = np.minimum(lengths / np.sqrt((lengths**2).mean()), 1) * (
        1 / 3 if estimate.estimator.averages_spectra else 1
    )
    by_variation = apart * np.outer(variation, exposure)
    openness, ambiguous = _openness(cloud, estimate, abundances, contacts)
    reach, shift = _reach(cloud, estimate, abundances, components) if openness.any() else np.zeros((2, k))

    turns = _turns(components)
    if len(abundances) <= 2 * k:  # three random spectra enclose three others one time in twenty
        by_gaps = apart / 2
    off_plane = cloud.observations.variation * exposure**2
    of_subspace = (
        _subspace_error(cloud, estimate) / lengths**2 + _made_of_noise(cloud, estimate) * np.radians(FARTHEST) ** 2
    )
    parts = [
        _Part("noise", _turned(by_noise, turns) + of_subspace, by_noise.max(axis=0)),
        _Part("variation", _turned(by_variation, turns) + off_plane / lengths**2, by_variation.max(axis=0)),
        _Part("few" if cloud.is_sparse else "facets", _turned(by_gaps, turns), by_gaps.max(axis=0)),
        _Part("background", of_background**2, np.zeros(k)),
        _Part(ambiguous, (openness * reach) ** 2, openness * shift),
    ]
    degrees = np.minimum(np.degrees(np.sqrt(sum(part.squared_radians for part in parts))), FARTHEST)
    degrees = np.maximum(degrees, LEAST_IF_VARIED if cloud.observations.variation else 0)
    degrees[~components.any(axis=1)] = FARTHEST  # it was negative throughout
    shifts = np.sqrt(sum(part.shift**2 for part in parts))
    causes: list[UncertaintyCause] = []
    for j in range(k):
        if degrees[j] <= MOST_DEGREES and shifts[j] <= MOST_SHIFT:
            causes.append("")
        elif openness[j] > 0.5:
            causes.append(ambiguous)
        else:
            causes.append(parts[np.argmax([part.excess[j] for part in parts])].cause)
    return degrees, causes


def _background_error(cloud: SamplePoints, components: Array) -> Array:
    """(K,) radians. Lines show where their baseline is, and broad bands do not."""
    if not cloud.observations.preprocessing.has_baseline:
        return np.zeros(len(components))
    share = np.linalg.norm(cloud.background.shapes[0]) / _lengths(components)
    unseen = np.clip(1 - share_near_zero(components) / BASELINE_IN_SIGHT, 0, 1)
    return np.asarray(unseen * np.clip(share - HARMLESS_BACKGROUND, 0, 0.5))


def _lengths(components: Array) -> Array:
    """Never zero, since a component may be clipped away whole."""
    lengths = np.linalg.norm(components, axis=1)
    return np.asarray(lengths.clip(1e-6 * lengths.max(initial=0) + 1e-60))


def _turned(shares: Array, turns: Array) -> Array:
    return np.asarray(((shares * turns) ** 2).sum(axis=0))


def band(components: Array, uncertainty: Array) -> Array:
    """(K, bands) half-widths to draw: that many degrees, put where the components differ, since they may be mixed."""
    rays = components / _lengths(components)[:, None]
    profiles = np.array([np.linalg.norm(components - np.outer(components @ ray, ray), axis=0) for ray in rays])
    profiles = profiles.reshape(components.shape) / np.linalg.norm(profiles, axis=-1, keepdims=True).clip(1e-300)
    return np.asarray(profiles * (np.linalg.norm(components, axis=1) * np.sin(np.radians(uncertainty)))[:, None])


def _turns(components: Array) -> Array:
    """(K, K): the radians by which component j turns for each share of component i that it takes in."""
    squares = _lengths(components) ** 2
    across = squares[:, None] - (components @ components.T) ** 2 / squares
    return np.asarray(np.sqrt(np.maximum(across, 0) / squares))


def _facet_errors(abundances: Array, contacts: Array, noises: Array) -> Array:
    """(2, K, K): of facet i at vertex j, from noise and from the gaps between points.

    A facet is a plane fitted to the points that touch it.
    """
    n, k = abundances.shape
    errors = np.empty((2, k, k))
    for i in range(k):
        along = np.delete(abundances[contacts[:, i]], i, axis=1)
        spread = along.T @ along / len(along) + 0.01 / k**2 * np.eye(k - 1)
        leverage = np.insert(np.diag(np.linalg.inv(spread)), i, 0)
        within_noise = abundances[:, i] < noises[:, i]
        by_noise = 1 / (noises[within_noise, i] ** -2.0).sum() if within_noise.any() else 0.0
        nearest = min(2 * k, n) - 1
        between_points = GAPS * max(np.partition(abundances[:, i], nearest)[nearest], 0) / (nearest + 1)
        errors[:, i] = np.sqrt(np.outer([by_noise, between_points**2], leverage))
    return errors


def _extrapolation(abundances: Array) -> Array:
    """(K,): the error of each vertex from lying beyond the purest spectra, in abundance."""
    ranked = -np.sort(-abundances, axis=0)
    beyond = EXTRAPOLATION * np.maximum(1 - ranked[0], 0)
    # A rare component rests on a few spectra, and is off by about two of the gaps between them.
    is_rare = (abundances > ranked[0] / 10).mean(axis=0) < RARE
    return np.asarray(np.hypot(beyond, is_rare * (ranked[0] - ranked[min(6, len(ranked) - 1)]) / 3))


def _subspace_error(cloud: SamplePoints, estimate: Estimate) -> Array:
    """(K,): the squared length of the noise in each component, which is a regression on the points."""
    observations = cloud.observations
    information = cloud.points.T / cloud.loudness @ cloud.points * observations.spectra_for_a_row
    leverage = np.einsum("ij,ji->i", estimate.vertices, np.linalg.solve(information, estimate.vertices.T))
    return np.asarray(observations.variances.sum() * leverage)


def _made_of_noise(cloud: SamplePoints, estimate: Estimate) -> Array:
    """(K,): whether each is one of those that lie furthest along the directions that noise alone could give."""
    unclear = estimate.vertices[:, cloud.observations.clear : -1]
    furthest = np.argsort(-np.linalg.norm(unclear, axis=1))[: unclear.shape[1]]
    return np.isin(np.arange(len(unclear)), furthest)


def _openness(
    cloud: SamplePoints, estimate: Estimate, abundances: Array, contacts: Array
) -> tuple[Array, UncertaintyCause]:
    if cloud.observations.lacks_components:  # each then stands for whatever mixture is nearest
        return np.ones(len(estimate.vertices)), "variation"
    if estimate.ambiguity is not None:
        return estimate.ambiguity, estimate.ambiguity_cause
    pins = np.eye(len(estimate.vertices))[: estimate.n_known]  # which hold every facet through them
    found: dict[UncertaintyCause, Array | float] = {
        "blob": ambiguity.soft_edges(abundances, fits_density=estimate.estimator.fits_density),
        "facets": ambiguity.loose_facets(np.vstack([abundances, pins]), np.vstack([contacts, pins == 0])),
    }
    if not estimate.estimator.averages_spectra:
        found["facets"] = np.maximum(found["facets"], cloud.has_rival and not estimate.n_known)
        found["variation"] = ambiguity.blurred_facets(cloud.facet_variation(np.linalg.inv(estimate.vertices).T))
    openness = np.max([np.broadcast_to(value, len(estimate.vertices)) for value in found.values()], axis=0)
    return openness, max(found, key=lambda cause: float(np.max(found[cause])))


def _reach(cloud: SamplePoints, estimate: Estimate, abundances: Array, components: Array) -> tuple[Array, Array]:
    """How far each vertex could move, in radians and in abundance: in to the purest spectrum, or out until negative."""
    vertices = estimate.vertices
    purest = abundances[abundances.argmax(axis=0)]
    if estimate.estimator.fixes_path_ends:  # with its ends fixed, no smaller simplex encloses it
        purest[2:] = np.eye(len(vertices))[2:]
    inward, shift = _radians(components, purest @ components), np.abs(1 - np.diag(purest))
    whole = cloud.with_mean_background(vertices)  # taking off the envelope has left nothing to go negative by
    outward = np.zeros(len(vertices))
    for j, allowed in enumerate(cloud.negative_shares(whole) + NEGATIVE_BY_CHANCE):
        for start, direction in _ways_out(
            j, centre=abundances.mean(axis=0), is_pinned=estimate.estimator.fixes_path_ends
        ):
            path = start + STEPS[:, None] * direction
            feasible = path[np.logical_and.accumulate(cloud.negative_shares(path @ whole) <= allowed)]
            if len(feasible) and feasible[-1, j] > 1:
                outward[j] = max(outward[j], _radians(components[[j]], feasible[-1:] @ components)[0])
                shift[j] = max(shift[j], 1 - 1 / feasible[-1, j])
    return SHARE_OF_REACH * np.maximum(inward, outward), SHARE_OF_REACH * shift


def _ways_out(j: int, centre: Array, is_pinned: bool) -> Iterator[tuple[Array, Array]]:
    """Starts and directions for vertex j, as abundances: straight out, and along each edge.

    Unless the other vertices are pinned the whole simplex may turn, so those also start from the centre.
    """
    vertices = np.eye(len(centre))
    others = np.delete(vertices, j, axis=0)[:MOST_EDGES]
    for behind in centre, *others:
        yield vertices[j], vertices[j] - behind
        if not is_pinned:
            yield centre, vertices[j] - behind


def _radians(first: Array, second: Array) -> Array:
    return np.asarray(np.radians(np.diag(angles(first, second))))
