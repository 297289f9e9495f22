"""The sample as a refinement job gets it: scores on the subspace, which are small, and what is known of the noise."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d

from ossmf.core.arrays import Array
from ossmf.core.preprocessing.steps import Preprocessing
from ossmf.core.preprocessing.subspace_view import View
from ossmf.core.stream.uniform_sample import STRAYS, Sample
from ossmf.core.subspace.axis_shift import before_any_shift
from ossmf.core.subspace.component_count import lacks_substances, leaves_much
from ossmf.core.subspace.frame import Frame

NOISE_POINTS = 600  # which give each band's deviation to 3%
WHITE_MISFIT = 1.5  # chance takes white noise this far beyond its edge
FAR_BELOW = 4.5  # deviations, which noise gives one value in 300,000: about once in those spectra
REGIONS = 12  # of a spectrum, each about as wide as a group of lines
SIGNED_ENERGY = 0.02  # the negative share; an overcorrected baseline has less, and a derivative a half
SHIFT_IN_PLANE = 0.1  # of a shifting axis's variance: a derivative is nearly at right angles to its spectrum
LOUDEST = 25.0  # in variance against the median: a spectrum a fifth as bright says too little


@dataclass(frozen=True)
class Rows:
    """Spectra, reduced to a few numbers each."""

    points: Array  # (n, K)
    sizes: Array  # (n,): what each was divided by, which is 1 unless the frame is a cone's
    loudness: Array  # (n,): each one's factor on the noise's variance
    beyond: Array  # (n, m): its scores on the spare directions, divided likewise
    smooth: Array  # (n, terms): its scores on the backgrounds, undivided
    positions: Array  # (n,) in the stream; -1 where that is not known
    sources: Array  # (n,): the number of its instrument; likewise

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, chosen: Array) -> "Rows":
        return Rows(**{name: values[chosen] for name, values in vars(self).items()})

    def __add__(self, other: "Rows") -> "Rows":
        return Rows(**{name: np.concatenate([values, vars(other)[name]]) for name, values in vars(self).items()})


@dataclass(frozen=True)
class Observations:
    preprocessing: Preprocessing
    frame: Frame
    sampled: Rows  # in random order
    outermost: Rows  # relevant spectra, if the sample is not the whole stream
    spare: Array  # (m, bands): the subspace's directions after the frame's
    backgrounds: Array  # (terms, bands)
    count: int  # of the spectra behind the subspace
    spectra_for_a_row: float  # of the sample
    variances: Array  # (bands,): of the noise, at a loudness of 1
    misfit: float  # the strongest direction outside the frame, against what that noise would give it
    variation: float  # its variance beyond that, in the data's units
    lacks_components: bool  # further ones clearly stand out, and are not faint
    clear: int  # how many of the frame's directions stand above the noise
    unsigned: Array  # (bands,): where the data is not negative, noise aside

    def clipped(self, components: Array) -> Array:
        return np.where(self.unsigned, np.maximum(components, 0), components)


def observe(view: View, frame: Frame, sample: Sample, relevant: Array) -> Observations:
    subspace, weights = view.subspace, view.weights
    rank = max(frame.k - 1, min(subspace.count, len(weights)) // 2)
    reader = _Reader(view, frame, spare=subspace.basis[frame.k - 1 : rank])
    order = sample.shuffled()
    scores = sample.products(reader.directions, frame.origin)[order]
    sampled = reader.rows(
        scores, scales=sample.scales[order], positions=sample.positions[order], sources=sample.sources[order]
    )
    usable = reader.usable(sampled)
    if usable.sum() < frame.k:  # only normalize=True can have made a cone of such spectra
        usable[:] = True
    sampled, order, usual = sampled[usable], order[usable], sampled.loudness[usable].mean()
    sampled.loudness[:] /= usual
    products, unknown = (relevant - frame.origin) @ reader.directions.T, np.full(len(relevant), -1)
    outermost = reader.rows(products, scales=np.ones(len(relevant)), positions=unknown, sources=unknown)
    outermost = outermost[outermost.sizes >= frame.least_size]
    outermost.loudness[:] /= usual if view.preprocessing.cone else 1

    spectra, first = sample.spectra(order[:NOISE_POINTS]), sampled[np.arange(len(order))[:NOISE_POINTS]]
    undivided_loudness = first.loudness * first.sizes**2
    variances = _band_noise(view, spectra, rank) / undivided_loudness.mean()
    misfit, variation = _misfit(view, sampled, reader.spare, variances, frame)
    return Observations(
        preprocessing=view.preprocessing,
        frame=frame,
        sampled=sampled,
        outermost=outermost,
        spare=reader.spare / weights,
        backgrounds=view.backgrounds / weights,
        count=subspace.count,
        variances=variances,
        spectra_for_a_row=subspace.count / len(sample),
        misfit=misfit,
        variation=variation,
        lacks_components=leaves_much(subspace, frame.k) and lacks_substances(subspace, frame.k) > 0,
        clear=subspace.above_noise(frame.k - 1),
        unsigned=_unsigned(spectra, variances, undivided_loudness),
    )


class _Reader:
    """From spectra's products with `directions`, about the frame's origin, to `Rows`."""

    def __init__(self, view: View, frame: Frame, spare: Array) -> None:
        self._frame, self.spare, self._counts = frame, spare, view.preprocessing.counts
        size = np.zeros(len(frame.origin)) if frame.size is None else frame.size
        parts = frame.probes, size[None], spare * view.weights, view.backgrounds * view.weights
        self.directions, self._ends = np.vstack(parts), np.cumsum([len(part) for part in parts])[:-1]

    def rows(self, products: Array, *, scales: Array, positions: Array, sources: Array) -> Rows:
        along, growth, beyond, smooth = np.split(products, self._ends, axis=1)
        sizes = 1 + growth[:, 0]
        divisors = np.maximum(sizes, max(self._frame.least_size, 1e-9))
        return Rows(
            points=np.column_stack([along / self._frame.scale / divisors[:, None], np.ones(len(sizes))]),
            sizes=sizes,
            loudness=(divisors * scales) ** (-1.0 if self._counts else -2.0),
            beyond=beyond / divisors[:, None],
            smooth=smooth,
            positions=positions,
            sources=sources,
        )

    def usable(self, rows: Rows) -> Array:
        if self._frame.size is not None:
            return np.asarray(rows.sizes >= self._frame.least_size)
        return np.asarray(rows.loudness <= LOUDEST * np.median(rows.loudness))


def _misfit(view: View, rows: Rows, spare: Array, variances: Array, frame: Frame) -> tuple[float, float]:
    subspace = view.subspace
    if not len(spare) or subspace.rank() < frame.k:
        return 1.0, 0.0
    variance = (spare[0] * view.weights) ** 2 @ variances * (rows.loudness * rows.sizes**2).mean()
    edge = (1 + np.sqrt(len(variances) / subspace.count)) ** 2 * variance  # Marchenko-Pastur
    scores = rows.beyond[:, 0] * rows.sizes
    usual = np.clip(scores, *np.quantile(scores, [STRAYS, 1 - STRAYS])).var()  # strays aside
    in_data_units = ((spare[0] / view.weights) ** 2).sum() / (rows.sizes**2).mean()
    if usual > WHITE_MISFIT * edge and before_any_shift(subspace, max(subspace.above_noise(), frame.k)) < frame.k:
        in_data_units *= SHIFT_IN_PLANE
    return float(usual / max(edge, 1e-12 * frame.scale[0] ** 2)), float(
        max(usual - WHITE_MISFIT * edge, 0) * in_data_units
    )


def _band_noise(view: View, spectra: Array, rank: int) -> Array:
    """Each band's variance outside the subspace, allowing for what the subspace has taken from it."""
    subspace = view.about_zero if view.preprocessing.cone else view.flattened
    learnt = subspace.basis[: rank + view.preprocessing.cone]
    basis = np.vstack([learnt, view.backgrounds])
    centred = spectra * view.weights - (0 if view.preprocessing.cone else subspace.mean)
    residual = centred - centred @ basis.T @ basis
    # A band that the basis follows closely says little, so its variance is raised fivefold at most.
    kept = np.maximum(1 - (basis**2).sum(axis=0), 0.2) * max(subspace.count - 1 - len(learnt), 1) / subspace.count
    return np.asarray(np.einsum("ij,ij->j", residual, residual) / len(residual) / kept / view.weights**2)


def _unsigned(spectra: Array, variances: Array, loudness: Array) -> Array:
    """The bands in which only noise is negative; none, if the spectra as a whole are of a signed kind."""
    deviation = np.sqrt(variances)
    far_below = (spectra < -FAR_BELOW * np.sqrt(loudness)[:, None] * deviation).mean(axis=0) > STRAYS
    signed = far_below | (spectra.mean(axis=0) < -FAR_BELOW * deviation / np.sqrt(len(spectra)))
    signed = maximum_filter1d(signed, max(len(signed) // REGIONS, 5))  # whole regions, or clipping would look jagged
    negative_energy = (np.minimum(spectra[:, signed], 0) ** 2).sum()
    return np.asarray(~signed & (negative_energy < SIGNED_ENERGY * np.einsum("ij,ij->", spectra, spectra)))
