"""The sample as points around the enclosing simplex, and the work on them that several candidates share."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..solvers.starts import is_sound
from .likelihood import Evidence, Fit, noise_floor
from .observations import Observations
from .optimiser import improve
from .repeated_compositions import without_clumps

# A first fit sees few points and blurred facets, which widens its basin and places a facet to about this blur.
ROUGH_POINTS, ROUGH_NOISE = 1500, 0.01
LEAST_NOISE = 3e-4  # in abundance: about the gap between a facet and the nearest of a full sample's points
RARE_POINTS = 12  # a component that is rich in fewer of the rough fit's points is rare
WHITE_MISFIT = 1.5  # chance takes white noise this far beyond its edge


class Cloud:
    def __init__(self, observations: Observations, enclosing: Array, incumbent: str, thorough: bool) -> None:
        self.observations, self.enclosing = observations, enclosing
        self.incumbent, self.thorough = incumbent, thorough
        self.scores, self.loudness = _with_rare_first(observations, enclosing)
        self.points = observations.points(self.scores)

    @cached_property
    def evidence(self) -> Evidence:
        frame, misfit = self.observations.frame, self.observations.misfit
        noise, normals = np.zeros_like(self.enclosing), frame.basis / frame.scale[:, None]
        noise[:-1, :-1] = normals * self.observations.variances @ normals.T
        # Noise that is not white is stronger inside the frame than just outside it.
        slack = misfit**1.5 if misfit > WHITE_MISFIT else 1.0
        floor = noise_floor(self.enclosing, ROUGH_NOISE)
        return without_clumps(Evidence(self.points, noise=noise, loudness=self.loudness, slack=slack, floor=floor))

    @cached_property
    def rough_fit(self) -> Fit:
        return self.fit_roughly(edges_only=False)

    def fit_roughly(self, edges_only: bool) -> Fit:
        start = Fit.by_moments(self.evidence.points, self.enclosing)
        return improve(self.evidence.head(ROUGH_POINTS), start, edges_only)

    def sharpened(self, fit: Fit, edges_only: bool) -> Fit:
        """On the whole sample, if this refinement is thorough."""
        if not self.thorough:
            return fit
        floor = noise_floor(fit.unmixing, max(1 / self.evidence.points.size, LEAST_NOISE))
        return improve(replace(self.evidence, floor=floor), fit, edges_only)

    def vertices(self, unmixing: Array) -> Array:
        if not is_sound(unmixing):
            raise ArithmeticError("the noise-aware fit found no simplex")
        return self.observations.frame.spectra(np.linalg.inv(unmixing).T)

    def negative_share(self, unmixing: Array) -> float:
        """Of the length of the vertex that is most negative where the data is not."""
        vertices = self.vertices(unmixing)
        negative = np.linalg.norm(vertices - self.observations.clipped(vertices), axis=1)
        return float((negative / np.linalg.norm(vertices, axis=1).clip(1e-300)).max())


def _with_rare_first(observations: Observations, enclosing: Array) -> tuple[Array, Array]:
    """The scores and their loudness, led by the purest spectra of any component that few contain.

    A uniform sample may miss such a component. The relevant set does not.
    """
    sampled = len(observations.scores)
    scores = np.concatenate([observations.scores, observations.outermost])
    loudness = np.r_[observations.loudness, np.ones(len(observations.outermost))]
    leading: list[int] = []
    for column in (observations.points(scores) @ enclosing.T).T:
        top = np.argsort(-column)[:RARE_POINTS]
        rich = column > column[top[:3]].mean() / 2
        if rich[:ROUGH_POINTS].sum() < RARE_POINTS and sampled > ROUGH_POINTS:
            leading += top[rich[top]].tolist()
    rows = np.r_[np.unique(leading), np.setdiff1d(np.arange(sampled), leading)].astype(int)
    return scores[rows], loudness[rows]
