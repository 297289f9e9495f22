"""The number of degrees by which each component may be off, and the reason.

Three kinds of error add as squares. Noise is averaged away by more spectra. Variation that the components do not
explain is not. The error from ambiguity is how far a vertex could move, times how ambiguous `geometry.ambiguity` finds
it.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ossmf.core.accuracy_metrics import spectral_angles
from ossmf.core.arrays import Array
from ossmf.core.preprocessing.background import share_near_zero
from ossmf.core.preprocessing.steps import polynomials

from .estimate import Estimate, UncertaintyCause
from .geometry.ambiguity import blurred_facets, loose_facets, soft_edges, touching
from .sample_points import SamplePoints

# A component is uncertain beyond this many degrees, or if it may hold this share of the others. Components that far off
# are plainly wrong in a plot, and abundances that far off in a map.
MAX_DEGREES = 4.0
MAX_SHIFT = 0.3
# Spectra that show more than noise outside the components' plane have errors inside it that nothing shows. Real sets
# with a good reference are 0.5 to 1.7 degrees off.
MIN_DEGREES_IF_VARIED = 0.6
UNKNOWN_DEGREES = 45.0  # A component that may be this far off is as good as unknown.
RMS_OF_RANGE = 3**-0.5  # This is the root mean square of an error that may be anything from 0 to 1.
OUTWARD_STEPS = 0.05 * 1.2 ** np.arange(45)  # A vertex is moved out by these numbers of edges, up to 150.
NEGATIVE_BY_CHANCE = 0.005  # An error of a third of a degree makes this share of a component's length negative.
FACET_ERROR_IN_GAPS = 2.0  # A facet is biased by one of the gaps between its points, and is off by another by chance.
# A vertex is off by this share of its distance from the purest spectrum, since spectra seldom follow a facet more
# exactly.
EXTRAPOLATION_ERROR = 0.04
# A component is rare if less than this share of the spectra have a tenth of its highest abundance. At K=32, even
# mixtures have ten times as many.
RARE_SHARE = 0.03
MAX_EDGES = 7  # No more edges are followed from each vertex, which bounds the time at a large K.
# A background that varies by more than this share of a broad component leaves its smooth part uncertain.
HARMLESS_BACKGROUND = 0.25
VISIBLE_BASELINE = 0.3  # A component with this share of its bands near zero shows where its baseline is.


class _ErrorTerm(NamedTuple):
    """What one cause adds to the error of each of the K components."""

    cause: UncertaintyCause
    squared_radians: Array
    shift: Array  # This is in abundance.

    @property
    def share_of_limit(self) -> Array:
        return np.asarray(np.maximum(np.degrees(np.sqrt(self.squared_radians)) / MAX_DEGREES, self.shift / MAX_SHIFT))


def assess_uncertainty(
    sample_points: SamplePoints, estimate: Estimate, components: Array
) -> tuple[Array, list[UncertaintyCause]]:
    """Return each component's uncertainty in degrees, and its main cause if that is too much."""
    observations, estimator = sample_points.observations, estimate.estimator
    background_error = _background_error(sample_points, components)
    # The spectra decide only what is left of the components without their smooth parts.
    backgrounds = polynomials(components.shape[1], observations.preprocessing.baseline_degree)
    components = components - components @ backgrounds.T @ backgrounds
    unmixing = np.linalg.inv(estimate.vertices).T
    abundances = sample_points.points @ unmixing.T
    noise = sample_points.facet_noise(unmixing)
    variation = sample_points.facet_variation(unmixing)
    deviations = np.outer(np.sqrt(sample_points.variance_factor), noise)
    contacts = touching(abundances, tolerances=2 * deviations + variation / 2)
    k = len(components)
    lengths = _lengths(components)
    off_diagonal = 1 - np.eye(k)

    # Each of the (K, K) arrays below is the share of component i that component j may hold, because of where facet i
    # may lie at vertex j. Two ends enclose the rest whether or not they are pure, so a sparse pair counts as a fit.
    if estimator.fits_facets or (k == 2 and sample_points.is_sparse):
        from_noise, from_gaps = off_diagonal * _facet_errors(abundances, contacts, deviations)
        from_gaps = np.hypot(from_gaps, off_diagonal * _extrapolation_error(abundances) / np.sqrt(k - 1))
    else:
        from_noise = off_diagonal * noise[:, None]
        from_gaps = np.zeros((k, k))
    if len(abundances) <= 2 * k:  # Three random spectra enclose three others one time in twenty.
        from_gaps = off_diagonal / 2
    # Variation goes with brightness, and most of it rightly belongs in a measured spectrum of its substance.
    susceptibility = np.minimum(lengths / np.sqrt((lengths**2).mean()), 1)
    susceptibility = susceptibility * (1 / 3 if estimator.averages_spectra else 1)
    from_variation = off_diagonal * np.outer(variation, susceptibility)

    ambiguity, ambiguity_cause = _ambiguity(sample_points, estimate, abundances, contacts)
    if ambiguity.any():
        range_radians, range_shift = _feasible_range(sample_points, estimate, abundances, components)
    else:
        range_radians, range_shift = np.zeros((2, k))

    rates = _radians_per_share(components)
    off_plane = observations.unexplained_variance * susceptibility**2
    from_subspace = (
        _subspace_error(sample_points, estimate) / lengths**2
        + _is_made_of_noise(sample_points, estimate) * np.radians(UNKNOWN_DEGREES) ** 2
    )
    gaps_cause: UncertaintyCause = "few" if sample_points.is_sparse else "facets"
    terms = [
        _ErrorTerm("noise", _squared_radians(from_noise, rates) + from_subspace, from_noise.max(axis=0)),
        _ErrorTerm(
            "variation", _squared_radians(from_variation, rates) + off_plane / lengths**2, from_variation.max(axis=0)
        ),
        _ErrorTerm(gaps_cause, _squared_radians(from_gaps, rates), from_gaps.max(axis=0)),
        _ErrorTerm("background", background_error**2, np.zeros(k)),
        _ErrorTerm(ambiguity_cause, (ambiguity * range_radians) ** 2, ambiguity * range_shift),
    ]
    degrees = np.minimum(np.degrees(np.sqrt(sum(term.squared_radians for term in terms))), UNKNOWN_DEGREES)
    degrees = np.maximum(degrees, MIN_DEGREES_IF_VARIED if observations.unexplained_variance else 0)
    degrees[~components.any(axis=1)] = UNKNOWN_DEGREES  # Such a component was negative throughout.
    shifts = np.sqrt(sum(term.shift**2 for term in terms))
    causes: list[UncertaintyCause] = []
    for j in range(k):
        if degrees[j] <= MAX_DEGREES and shifts[j] <= MAX_SHIFT:
            causes.append("")
        elif ambiguity[j] > 0.5:
            causes.append(ambiguity_cause)
        else:
            causes.append(terms[np.argmax([term.share_of_limit[j] for term in terms])].cause)
    return degrees, causes


def uncertainty_half_widths(components: Array, uncertainty: Array) -> Array:
    """Return the (K, bands) half-widths to draw around the components, for an uncertainty in degrees.

    The width is put where the components differ, since they may be mixed with each other.
    """
    rays = components / _lengths(components)[:, None]
    profiles = np.array([np.linalg.norm(components - np.outer(components @ ray, ray), axis=0) for ray in rays])
    profiles = profiles.reshape(components.shape) / np.linalg.norm(profiles, axis=-1, keepdims=True).clip(1e-300)
    return np.asarray(profiles * (np.linalg.norm(components, axis=1) * np.sin(np.radians(uncertainty)))[:, None])


def _background_error(sample_points: SamplePoints, components: Array) -> Array:
    """Return the (K,) errors from the background, in radians. Lines show their baseline, and broad bands do not."""
    if not sample_points.observations.preprocessing.has_baseline:
        return np.zeros(len(components))
    share = np.linalg.norm(sample_points.background.shapes[0]) / _lengths(components)
    hidden = np.clip(1 - share_near_zero(components) / VISIBLE_BASELINE, 0, 1)
    return np.asarray(hidden * np.clip(share - HARMLESS_BACKGROUND, 0, 0.5))


def _lengths(components: Array) -> Array:
    """Return their lengths, but never zero, since a component may be clipped away whole."""
    lengths = np.linalg.norm(components, axis=1)
    return np.asarray(lengths.clip(1e-6 * lengths.max(initial=0) + 1e-60))


def _radians_per_share(components: Array) -> Array:
    """Return the (K, K) radians by which component j turns for each share of component i that it takes in."""
    squares = _lengths(components) ** 2
    perpendicular = squares[:, None] - (components @ components.T) ** 2 / squares
    return np.asarray(np.sqrt(np.maximum(perpendicular, 0) / squares))


def _squared_radians(shares: Array, radians_per_share: Array) -> Array:
    return np.asarray(((shares * radians_per_share) ** 2).sum(axis=0))


def _facet_errors(abundances: Array, contacts: Array, deviations: Array) -> Array:
    """Return the (2, K, K) errors of facet i at vertex j: first from noise, and then from the gaps between points.

    A facet is taken to be a plane that is fitted to the points which touch it.
    """
    n, k = abundances.shape
    errors = np.empty((2, k, k))
    for i in range(k):
        along_facet = np.delete(abundances[contacts[:, i]], i, axis=1)
        spread = along_facet.T @ along_facet / len(along_facet) + 0.01 / k**2 * np.eye(k - 1)
        leverage = np.insert(np.diag(np.linalg.inv(spread)), i, 0)
        within_noise = abundances[:, i] < deviations[:, i]
        noise_variance = 1 / (deviations[within_noise, i] ** -2.0).sum() if within_noise.any() else 0.0
        nearest = min(2 * k, n) - 1
        gap_error = FACET_ERROR_IN_GAPS * max(np.partition(abundances[:, i], nearest)[nearest], 0) / (nearest + 1)
        errors[:, i] = np.sqrt(np.outer([noise_variance, gap_error**2], leverage))
    return errors


def _extrapolation_error(abundances: Array) -> Array:
    """Return the (K,) errors, in abundance, that the vertices have from lying beyond the purest spectra."""
    ranked = -np.sort(-abundances, axis=0)
    from_distance = EXTRAPOLATION_ERROR * np.maximum(1 - ranked[0], 0)
    # A rare component rests on a few spectra, and is off by about two of the gaps between them.
    is_rare = (abundances > ranked[0] / 10).mean(axis=0) < RARE_SHARE
    return np.asarray(np.hypot(from_distance, is_rare * (ranked[0] - ranked[min(6, len(ranked) - 1)]) / 3))


def _subspace_error(sample_points: SamplePoints, estimate: Estimate) -> Array:
    """Return the (K,) squared lengths of the noise in the components, which are regressions on the points."""
    observations, points = sample_points.observations, sample_points.points
    information = points.T / sample_points.variance_factor @ points * observations.spectra_per_row
    leverage = np.einsum("ij,ji->i", estimate.vertices, np.linalg.solve(information, estimate.vertices.T))
    return np.asarray(observations.variances.sum() * leverage)


def _is_made_of_noise(sample_points: SamplePoints, estimate: Estimate) -> Array:
    """Mark the vertices that lie furthest along the directions which noise alone could give, one for each direction."""
    unclear = estimate.vertices[:, sample_points.observations.n_clear_directions : -1]
    furthest = np.argsort(-np.linalg.norm(unclear, axis=1))[: unclear.shape[1]]
    return np.isin(np.arange(len(unclear)), furthest)


def _ambiguity(
    sample_points: SamplePoints, estimate: Estimate, abundances: Array, contacts: Array
) -> tuple[Array, UncertaintyCause]:
    """Return how ambiguous each vertex is, from 0 to 1, and the main cause."""
    k = len(estimate.vertices)
    if sample_points.observations.lacks_components:  # Each vertex then stands for whatever mixture is nearest.
        return np.ones(k), "variation"
    if estimate.ambiguity is not None:
        return estimate.ambiguity, estimate.ambiguity_cause
    known = np.eye(k)[: estimate.n_known]  # A known vertex counts as touching every facet through it.
    by_cause: dict[UncertaintyCause, Array | float] = {
        "blob": soft_edges(abundances, fits_density=estimate.estimator.fits_density),
        "facets": loose_facets(np.vstack([abundances, known]), np.vstack([contacts, known == 0])),
    }
    if not estimate.estimator.averages_spectra:
        by_cause["facets"] = np.maximum(by_cause["facets"], sample_points.has_alternative and not estimate.n_known)
        by_cause["variation"] = blurred_facets(sample_points.facet_variation(np.linalg.inv(estimate.vertices).T))
    ambiguity = np.max([np.broadcast_to(value, k) for value in by_cause.values()], axis=0)
    return ambiguity, max(by_cause, key=lambda cause: float(np.max(by_cause[cause])))


def _feasible_range(
    sample_points: SamplePoints, estimate: Estimate, abundances: Array, components: Array
) -> tuple[Array, Array]:
    """Return how far each vertex could move, in radians and in abundance, as a root mean square.

    It could move in as far as the purest spectrum, or out until it turns negative.
    """
    vertices = estimate.vertices
    others_are_fixed = estimate.estimator.fixes_path_ends
    purest = abundances[abundances.argmax(axis=0)]
    if others_are_fixed:  # With the ends of the path fixed, no smaller simplex encloses it.
        purest[2:] = np.eye(len(vertices))[2:]
    inward = _radians(components, purest @ components)
    shift = np.abs(1 - np.diag(purest))
    # The background stays in, because taking off the envelope has left no room to move before going negative.
    spectra = sample_points.spectra_with_mean_background(vertices)
    outward = np.zeros(len(vertices))
    for j, allowed in enumerate(sample_points.negative_shares(spectra) + NEGATIVE_BY_CHANCE):
        for start, direction in _outward_rays(j, centre=abundances.mean(axis=0), others_are_fixed=others_are_fixed):
            path = start + OUTWARD_STEPS[:, None] * direction
            feasible = path[np.logical_and.accumulate(sample_points.negative_shares(path @ spectra) <= allowed)]
            if len(feasible) and feasible[-1, j] > 1:
                outward[j] = max(outward[j], _radians(components[[j]], feasible[-1:] @ components)[0])
                shift[j] = max(shift[j], 1 - 1 / feasible[-1, j])
    return RMS_OF_RANGE * np.maximum(inward, outward), RMS_OF_RANGE * shift


def _outward_rays(j: int, centre: Array, others_are_fixed: bool) -> Iterator[tuple[Array, Array]]:
    """Yield starts and directions for vertex j, as abundances: straight out, and along each edge.

    Unless the other vertices are fixed the whole simplex may turn, so the rays also start from the centre.
    """
    vertices = np.eye(len(centre))
    others = np.delete(vertices, j, axis=0)[:MAX_EDGES]
    for behind in centre, *others:
        yield vertices[j], vertices[j] - behind
        if not others_are_fixed:
            yield centre, vertices[j] - behind


def _radians(first: Array, second: Array) -> Array:
    """Return the angle between each row of `first` and the same row of `second`."""
    return np.asarray(np.radians(np.diag(spectral_angles(first, second))))
