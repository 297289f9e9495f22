"""The sample as a refinement job gets it: scores on the subspace, which are small, and what is known of the noise."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d

from ..arrays import Array
from ..subspace.frame import Frame
from ..subspace.pca import Subspace
from .sample import Sample

NOISE_POINTS = 600  # which give each band's deviation to 3%
LOUDEST = 25.0  # in variance against the median: a spectrum a fifth as bright says too little


@dataclass(frozen=True)
class Observations:
    frame: Frame
    basis: Array  # (rank, bands): the frame's directions and the spare ones
    scores: Array  # (n, rank), in random order
    loudness: Array  # (n,): each one's factor on the noise's variance
    outermost: Array  # (m, rank): relevant spectra, if the sample is not the whole stream
    variances: Array  # (bands,): of the noise
    misfit: float  # the strongest direction outside the frame, against what that noise would give it
    unsigned: Array  # (bands,): where the data is not negative, noise aside

    def points(self, scores: Array) -> Array:
        return np.column_stack([scores[:, : self.frame.k - 1] / self.frame.scale, np.ones(len(scores))])

    def clipped(self, components: Array) -> Array:
        return np.where(self.unsigned, np.maximum(components, 0), components)


def observe(subspace: Subspace, frame: Frame, sample: Sample, relevant: Array) -> Observations:
    rows = sample.shuffled()
    loudness = sample.scales[rows] ** -2.0
    usable = loudness <= LOUDEST * np.median(loudness)
    rows, loudness = rows[usable], loudness[usable] / loudness[usable].mean()
    basis = subspace.basis[: max(frame.k - 1, min(subspace.count, len(subspace.mean)) // 2)]
    scores = (sample.offsets @ basis.T.astype(np.float32))[rows] + (sample.origin - subspace.mean) @ basis.T
    spectra = sample.spectra(rows[:NOISE_POINTS])
    variances = _band_noise(spectra - subspace.mean, basis, subspace.count) / loudness[:NOISE_POINTS].mean()
    return Observations(
        frame=frame,
        basis=basis,
        scores=scores,
        loudness=loudness,
        outermost=(relevant - subspace.mean) @ basis.T if subspace.count > len(sample) else scores[:0],
        variances=variances,
        misfit=_misfit(subspace, basis, scores, variances, frame.k),
        unsigned=_unsigned(spectra, variances, loudness[:NOISE_POINTS]),
    )


def _misfit(subspace: Subspace, basis: Array, scores: Array, variances: Array, k: int) -> float:
    if len(basis) < k or subspace.rank() < k:
        return 1.0
    edge = (1 + np.sqrt(len(variances) / subspace.count)) ** 2 * (basis[k - 1] ** 2 @ variances)  # Marchenko-Pastur
    usual = np.clip(scores[:, k - 1], *np.quantile(scores[:, k - 1], [0.005, 0.995]))  # strays aside
    return float(usual.var() / max(edge, 1e-12 * scores[:, 0].var()))


def _band_noise(centred: Array, basis: Array, count: int) -> Array:
    """Each band's variance outside the subspace, allowing for what the subspace has taken from it."""
    residual = centred - centred @ basis.T @ basis
    kept = np.maximum(1 - (basis**2).sum(axis=0), 0.2) * max(count - 1 - len(basis), 1) / count
    return np.asarray(np.einsum("ij,ij->j", residual, residual) / len(residual) / kept)


def _unsigned(spectra: Array, variances: Array, loudness: Array) -> Array:
    """The bands in which only noise is negative; none, if the spectra as a whole are of a signed kind."""
    deviation = np.sqrt(variances)
    far_below = (spectra < -4.5 * np.sqrt(loudness)[:, None] * deviation).mean(axis=0) > 0.005
    signed = far_below | (spectra.mean(axis=0) < -5 * deviation / np.sqrt(len(spectra)))
    signed = maximum_filter1d(signed, max(len(signed) // 12, 5))  # whole regions, or clipping would look jagged
    negative_energy = (np.minimum(spectra[:, signed], 0) ** 2).sum()
    return np.asarray(~signed & (negative_energy < 0.02 * np.einsum("ij,ij->", spectra, spectra)))
