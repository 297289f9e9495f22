"""From SISAL's enclosing simplex to the components, by the estimator that the data calls for.

The noise-aware fit is right where spectra are mixtures plus noise. The average of the purest spectra is
right where materials vary and pure spectra exist. docs/method.md explains the choice.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.ndimage import maximum_filter1d

from ..arrays import Array
from ..solvers.job import is_sound
from ..subspace.pca import Frame, Subspace
from .likelihood import Evidence, Fit, improve, mismatch, noise_floor
from .purest import purest
from .repeated_compositions import without_clumps
from .sample import Sample

Regime = Literal["noise-aware", "purest", "none"]

ROUGH_POINTS, ROUGH_NOISE = 1500, 0.01
LEAST_NOISE = 3e-4
FEWEST_POINTS = 3  # for each component; with fewer, the extreme spectra are the best there is
MISMATCH, LEAST_MISMATCH = 1.7, 0.025  # Kolmogorov-Smirnov's statistic times the root of the count, and alone
NOISE_POINTS = 600
RARE_POINTS = 12
LOUDEST = 25.0  # a spectrum noisier than this, in variance against the median, says too little
# Limits for the choice of estimator. The second of each holds once anchored, so that it does not flicker.
MISFIT = 3.0, 2.0  # above this, the materials vary
OVERHANG = 0.11, 0.15  # below this mean negative abundance, the purest spectra nearly enclose the rest
CONCENTRATION = 0.65, 0.85  # below this median alpha, spectra pile up at the facets
NEGATIVE = 0.25, 0.1  # above this negative share of a vertex, a simplex is unphysical


@dataclass(frozen=True)
class Refined:
    components: Array  # (K, bands)
    regime: Regime


@dataclass(frozen=True)
class Refinement:
    """A pure function of its arrays, which are small: the sample comes as scores on the subspace."""

    frame: Frame
    basis: Array  # (rank, bands): the frame's directions and the spare ones
    scores: Array  # (n, rank)
    loudness: Array
    variances: Array  # (bands,): of the noise
    misfit: float  # the strongest direction outside the frame, against what that noise would give it
    unsigned: Array  # (bands,): where the data is not negative, noise aside
    outermost: Array  # (m, rank): relevant spectra, if the sample is not the whole stream
    anchored: bool  # the last refinement was
    thorough: bool  # use the whole sample

    @classmethod
    def of(
        cls, subspace: Subspace, frame: Frame, sample: Sample, relevant: Array, anchored: bool, thorough: bool
    ) -> "Refinement":
        k, rows = len(frame.basis) + 1, sample.shuffled()
        loudness = sample.scales[rows] ** -2.0
        usable = loudness <= LOUDEST * np.median(loudness)
        rows, loudness = rows[usable], loudness[usable] / loudness[usable].mean()
        basis = subspace.basis[: max(k - 1, min(subspace.count, len(subspace.mean)) // 2)]
        scores = (sample.offsets @ basis.T.astype(np.float32))[rows] + (sample.origin - subspace.mean) @ basis.T
        spectra = sample.spectra(rows[:NOISE_POINTS])
        variances = _band_noise(spectra - subspace.mean, basis, subspace.count) / loudness[:NOISE_POINTS].mean()
        misfit = 1.0
        if len(basis) >= k and subspace.rank() >= k:
            edge = (1 + np.sqrt(len(variances) / subspace.count)) ** 2 * (basis[k - 1] ** 2 @ variances)
            usual = np.clip(scores[:, k - 1], *np.quantile(scores[:, k - 1], [0.005, 0.995]))  # strays aside
            misfit = float(usual.var() / max(edge, 1e-12 * scores[:, 0].var()))
        outermost = (relevant - subspace.mean) @ basis.T if subspace.count > len(sample) else scores[:0]
        unsigned = _unsigned(spectra, variances, loudness[:NOISE_POINTS])
        return cls(frame, basis, scores, loudness, variances, misfit, unsigned, outermost, anchored, thorough)

    def run(self, enclosing: Array) -> Refined:
        scores, loudness = self._with_rare_first(enclosing)
        points, k = self._points(scores), len(enclosing)
        held = int(self.anchored)
        varied = self.misfit > MISFIT[held]

        def anchored(most_overhang: float) -> Refined | None:
            anchors = np.array([scores[rows].mean(axis=0) for rows in purest(points, enclosing)])
            overhang = np.maximum(-points @ np.linalg.inv(self._points(anchors)), 0).sum(axis=1).mean()
            components = self.frame.origin + anchors @ self.basis
            return Refined(self._clipped(components), "purest") if overhang < most_overhang else None

        if len(points) < FEWEST_POINTS * k and (found := anchored(np.inf)):
            return found
        if varied and self._negative(enclosing) > NEGATIVE[held] and (found := anchored(1.5 * OVERHANG[held])):
            return found
        evidence = self._evidence(points, loudness, enclosing)
        start = Fit.by_moments(evidence.points, enclosing)
        fit = improve(evidence.head(ROUGH_POINTS), start)  # few points and blurred facets widen the basin
        piled_up = varied and np.median(fit.alpha) < CONCENTRATION[held]
        if (piled_up or self._negative(fit.unmixing) > 2 * NEGATIVE[held]) and (found := anchored(OVERHANG[held])):
            return found
        if self.thorough:
            fit = self._sharpened(evidence, fit)
        # Spectra that do not thin out as a Dirichlet density would cannot place a facet beyond their edge.
        used = evidence if self.thorough else evidence.head(ROUGH_POINTS)
        if mismatch(used, fit) > max(MISMATCH / np.sqrt(len(used.points)), LEAST_MISMATCH):
            fit = improve(evidence.head(ROUGH_POINTS), start, edges_only=True)
            fit = self._sharpened(evidence, fit, edges_only=True) if self.thorough else fit
        return Refined(self._clipped(self._vertices(fit.unmixing)), "noise-aware")

    def _evidence(self, points: Array, loudness: Array, enclosing: Array) -> Evidence:
        noise, normals = np.zeros_like(enclosing), self.frame.basis / self.frame.scale[:, None]
        noise[:-1, :-1] = normals * self.variances @ normals.T
        slack = self.misfit**1.5 if self.misfit > 1.5 else 1.0
        return without_clumps(Evidence(points, noise, loudness, slack, noise_floor(enclosing, ROUGH_NOISE)))

    def _sharpened(self, evidence: Evidence, fit: Fit, edges_only: bool = False) -> Fit:
        floor = noise_floor(fit.unmixing, max(1 / evidence.points.size, LEAST_NOISE))
        return improve(replace(evidence, floor=floor), fit, edges_only)

    def _negative(self, unmixing: Array) -> float:
        vertices = self._vertices(unmixing)
        lengths = np.linalg.norm(vertices, axis=1)
        return float((np.linalg.norm(vertices - self._clipped(vertices), axis=1) / lengths.clip(1e-300)).max())

    def _vertices(self, unmixing: Array) -> Array:
        if not is_sound(unmixing):
            raise ArithmeticError("the noise-aware fit found no simplex")
        return self.frame.spectra(np.linalg.inv(unmixing).T)

    def _with_rare_first(self, enclosing: Array) -> tuple[Array, Array]:
        """The scores and their loudness, led by the purest spectra of any component that few contain.

        A uniform sample may miss such a component. The relevant set does not.
        """
        scores = np.concatenate([self.scores, self.outermost])
        abundances = self._points(scores) @ enclosing.T
        leading: list[int] = []
        for column in abundances.T:
            top = np.argsort(-column)[:RARE_POINTS]
            rich = column > column[top[:3]].mean() / 2
            if rich[:ROUGH_POINTS].sum() < RARE_POINTS and len(self.scores) > ROUGH_POINTS:
                leading += top[rich[top]].tolist()
        rows = np.r_[np.unique(leading), np.setdiff1d(np.arange(len(self.scores)), leading)].astype(int)
        return scores[rows], np.r_[self.loudness, np.ones(len(self.outermost))][rows]

    def _points(self, scores: Array) -> Array:
        return np.column_stack([scores[:, : len(self.frame.scale)] / self.frame.scale, np.ones(len(scores))])

    def _clipped(self, components: Array) -> Array:
        return np.where(self.unsigned, np.maximum(components, 0), components)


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
