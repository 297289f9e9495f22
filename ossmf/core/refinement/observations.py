"""The input of a refinement job: the sample's scores on the subspace, and what is known of the noise.

Scores are much smaller than spectra, so they are cheap to send to another process.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d

from ossmf.core.arrays import Array
from ossmf.core.preprocessing.steps import Preprocessing
from ossmf.core.preprocessing.subspace_view import SubspaceView
from ossmf.core.stream.uniform_sample import UNDETECTED_FAULT_SHARE, UniformSample
from ossmf.core.subspace.axis_shift import count_unshifted_directions
from ossmf.core.subspace.component_count import count_missing_components, leaves_large_residual
from ossmf.core.subspace.frame import Frame

SPECTRA_FOR_NOISE = 600  # These give each band's deviation to 3%.
WHITE_RESIDUAL_RATIO = 1.5  # Chance takes white noise this far beyond its edge.
FAR_BELOW_ZERO = 4.5  # Noise gives one value in 300,000 this many deviations, which is about once in those spectra.
REGIONS = 12  # A spectrum is divided into this many regions, each about as wide as a group of lines.
# Spectra with more of their energy negative are of a signed kind. An overcorrected baseline has less, and a derivative
# has a half.
SIGNED_ENERGY = 0.02
# Only this share of the variance from a shifting axis counts, since a derivative is nearly at right angles to its
# spectrum.
SHIFT_IN_PLANE = 0.1
MAX_VARIANCE_FACTOR = 25.0  # This is against the median. A spectrum that is a fifth as bright says too little.


@dataclass(frozen=True)
class ReducedSpectra:
    """A table of n spectra, each of which is reduced to a few numbers.

    Attributes
    ----------
    points
        These are their (n, K) coordinates in the frame.
    brightness
        Each was divided by one of these (n,) numbers, which are 1 unless `normalize` is in use.
    variance_factor
        These (n,) factors multiply the noise's variance.
    residual_scores
        These (n, m) scores on the residual directions are divided by the brightness too.
    background_scores
        These (n, terms) scores on the backgrounds are not divided.
    positions
        These are their (n,) positions in the stream, or -1 where that is not known.
    sources
        These are the (n,) numbers of their instruments, or -1 where that is not known.
    """

    points: Array
    brightness: Array
    variance_factor: Array
    residual_scores: Array
    background_scores: Array
    positions: Array
    sources: Array

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, rows: Array) -> "ReducedSpectra":
        return ReducedSpectra(**{name: values[rows] for name, values in vars(self).items()})

    def __add__(self, other: "ReducedSpectra") -> "ReducedSpectra":
        joined = {name: np.concatenate([values, vars(other)[name]]) for name, values in vars(self).items()}
        return ReducedSpectra(**joined)


@dataclass(frozen=True)
class Observations:
    """All that a refinement knows about the spectra.

    Attributes
    ----------
    preprocessing, frame
        The spectra were reduced under this preprocessing, and in this frame.
    sampled
        This is the sample, in random order.
    relevant
        These are the relevant spectra. There are none if the sample is the whole stream.
    residual_directions
        These (m, bands) directions of the subspace come after the frame's.
    backgrounds
        These (terms, bands) rows span the backgrounds.
    n_spectra
        The subspace rests on this many spectra.
    spectra_per_row
        Each row of the sample stands for this many of those.
    variances
        These are the (bands,) variances of the noise, at a variance factor of 1.
    residual_ratio
        This is the variance along the first residual direction, over what that noise would give it.
    unexplained_variance
        This is its variance beyond that noise, in the data's units.
    lacks_components
        Further components clearly stand out, and are not faint.
    n_clear_directions
        This many of the frame's directions stand above the noise.
    is_non_negative
        This (bands,) mask marks where the data is not negative, noise aside.
    """

    preprocessing: Preprocessing
    frame: Frame
    sampled: ReducedSpectra
    relevant: ReducedSpectra
    residual_directions: Array
    backgrounds: Array
    n_spectra: int
    spectra_per_row: float
    variances: Array
    residual_ratio: float
    unexplained_variance: float
    lacks_components: bool
    n_clear_directions: int
    is_non_negative: Array

    def clipped(self, components: Array) -> Array:
        """Return the components with no negative values in the bands where the data has none."""
        return np.where(self.is_non_negative, np.maximum(components, 0), components)


def observe(view: SubspaceView, frame: Frame, sample: UniformSample, relevant_spectra: Array) -> Observations:
    """Reduce the sample and the relevant spectra to scores, and measure the noise."""
    subspace, weights = view.subspace, view.weights
    rank = max(frame.k - 1, min(subspace.count, len(weights)) // 2)
    residual_directions = subspace.basis[frame.k - 1 : rank]
    reducer = _Reducer(view, frame, residual_directions)

    order = sample.shuffled_rows()
    products = sample.products(reducer.directions, frame.origin)[order]
    sampled = reducer.reduce(
        products, scales=sample.scales[order], positions=sample.positions[order], sources=sample.sources[order]
    )
    usable = reducer.is_bright_enough(sampled)
    if usable.sum() < frame.k:  # Only normalize=True can have put `normalize` in use for such spectra.
        usable[:] = True
    sampled, order = sampled[usable], order[usable]
    mean_factor = sampled.variance_factor.mean()
    sampled.variance_factor[:] /= mean_factor

    products = (relevant_spectra - frame.origin) @ reducer.directions.T
    unknown = np.full(len(relevant_spectra), -1)
    relevant = reducer.reduce(products, scales=np.ones(len(relevant_spectra)), positions=unknown, sources=unknown)
    relevant = relevant[relevant.brightness >= frame.min_brightness]
    relevant.variance_factor[:] /= mean_factor if view.preprocessing.normalize else 1

    spectra = sample.spectra(order[:SPECTRA_FOR_NOISE])
    reduced = sampled[np.arange(len(order))[:SPECTRA_FOR_NOISE]]
    undivided_factors = reduced.variance_factor * reduced.brightness**2
    variances = _band_variances(view, spectra, rank) / undivided_factors.mean()
    residual_ratio, unexplained_variance = _measure_residual(view, sampled, residual_directions, variances, frame)
    return Observations(
        preprocessing=view.preprocessing,
        frame=frame,
        sampled=sampled,
        relevant=relevant,
        residual_directions=residual_directions / weights,
        backgrounds=view.backgrounds / weights,
        n_spectra=subspace.count,
        variances=variances,
        spectra_per_row=subspace.count / len(sample),
        residual_ratio=residual_ratio,
        unexplained_variance=unexplained_variance,
        lacks_components=leaves_large_residual(subspace, frame.k) and count_missing_components(subspace, frame.k) > 0,
        n_clear_directions=subspace.count_above_noise(frame.k - 1),
        is_non_negative=_non_negative_bands(spectra, variances, undivided_factors),
    )


class _Reducer:
    """The map to `ReducedSpectra` from the products of spectra with `directions`, taken about the frame's origin."""

    def __init__(self, view: SubspaceView, frame: Frame, residual_directions: Array) -> None:
        self._frame = frame
        self._has_counting_noise = view.preprocessing.counts
        probe = np.zeros(len(frame.origin)) if frame.brightness_probe is None else frame.brightness_probe
        parts = frame.probes, probe[None], residual_directions * view.weights, view.backgrounds * view.weights
        self.directions = np.vstack(parts)
        self._part_ends = np.cumsum([len(part) for part in parts])[:-1]

    def reduce(self, products: Array, *, scales: Array, positions: Array, sources: Array) -> ReducedSpectra:
        in_frame, brightness_excess, residual_scores, background_scores = np.split(products, self._part_ends, axis=1)
        brightness = 1 + brightness_excess[:, 0]
        divisors = np.maximum(brightness, max(self._frame.min_brightness, 1e-9))
        return ReducedSpectra(
            points=np.column_stack([in_frame / self._frame.scale / divisors[:, None], np.ones(len(brightness))]),
            brightness=brightness,
            variance_factor=(divisors * scales) ** (-1.0 if self._has_counting_noise else -2.0),
            residual_scores=residual_scores / divisors[:, None],
            background_scores=background_scores,
            positions=positions,
            sources=sources,
        )

    def is_bright_enough(self, reduced: ReducedSpectra) -> Array:
        if self._frame.brightness_probe is not None:
            return np.asarray(reduced.brightness >= self._frame.min_brightness)
        return np.asarray(reduced.variance_factor <= MAX_VARIANCE_FACTOR * np.median(reduced.variance_factor))


def _measure_residual(
    view: SubspaceView, reduced: ReducedSpectra, directions: Array, variances: Array, frame: Frame
) -> tuple[float, float]:
    """Return the `residual_ratio` and the `unexplained_variance` along the first of the residual `directions`."""
    subspace = view.subspace
    if not len(directions) or subspace.rank() < frame.k:
        return 1.0, 0.0
    mean_factor = (reduced.variance_factor * reduced.brightness**2).mean()
    noise_variance = (directions[0] * view.weights) ** 2 @ variances * mean_factor
    edge = (1 + np.sqrt(len(variances) / subspace.count)) ** 2 * noise_variance  # This is the Marchenko-Pastur edge.
    scores = reduced.residual_scores[:, 0] * reduced.brightness
    lowest, highest = np.quantile(scores, [UNDETECTED_FAULT_SHARE, 1 - UNDETECTED_FAULT_SHARE])
    variance = np.clip(scores, lowest, highest).var()  # Clipping keeps strays out of it.
    to_data_units = ((directions[0] / view.weights) ** 2).sum() / (reduced.brightness**2).mean()
    white_limit = WHITE_RESIDUAL_RATIO * edge
    if (
        variance > white_limit
        and count_unshifted_directions(subspace, max(subspace.count_above_noise(), frame.k)) < frame.k
    ):
        to_data_units *= SHIFT_IN_PLANE
    ratio = variance / max(edge, 1e-12 * frame.scale[0] ** 2)
    return float(ratio), float(max(variance - white_limit, 0) * to_data_units)


def _band_variances(view: SubspaceView, spectra: Array, rank: int) -> Array:
    """Return each band's variance outside the subspace, allowing for what the subspace has taken from it."""
    normalize = view.preprocessing.normalize
    subspace = view.about_zero if normalize else view.without_background
    learnt = subspace.basis[: rank + normalize]
    basis = np.vstack([learnt, view.backgrounds])
    centred = spectra * view.weights - (0 if normalize else subspace.mean)
    residual = centred - centred @ basis.T @ basis
    # A band that the basis follows closely says little, so its variance is raised fivefold at most.
    kept = np.maximum(1 - (basis**2).sum(axis=0), 0.2) * max(subspace.count - 1 - len(learnt), 1) / subspace.count
    return np.asarray(np.einsum("ij,ij->j", residual, residual) / len(residual) / kept / view.weights**2)


def _non_negative_bands(spectra: Array, variances: Array, variance_factor: Array) -> Array:
    """Mark the bands in which only noise is negative. None is marked if the spectra as a whole are of a signed kind."""
    deviation = np.sqrt(variances)
    is_far_below = spectra < -FAR_BELOW_ZERO * np.sqrt(variance_factor)[:, None] * deviation
    is_often_negative = is_far_below.mean(axis=0) > UNDETECTED_FAULT_SHARE
    is_signed = is_often_negative | (spectra.mean(axis=0) < -FAR_BELOW_ZERO * deviation / np.sqrt(len(spectra)))
    # Whole regions count as signed, or the clipped components would look jagged.
    is_signed = maximum_filter1d(is_signed, max(len(is_signed) // REGIONS, 5))
    negative_energy = (np.minimum(spectra[:, is_signed], 0) ** 2).sum()
    return np.asarray(~is_signed & (negative_energy < SIGNED_ENERGY * np.einsum("ij,ij->", spectra, spectra)))
