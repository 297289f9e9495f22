"""The sample as points around the enclosing simplex, and the work on them that several candidates share."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ossmf.core.arrays import Array
from ossmf.core.preprocessing.background import Background
from ossmf.core.solvers.initialization import is_sound
from ossmf.core.stream.job_schedule import WARM_UP

from .estimate import Estimator
from .geometry.purest_spectra import largest_simplex
from .geometry.reaction_path import Curve, find_curve
from .geometry.small_sets import enclose_firmly
from .likelihood.optimiser import improve
from .likelihood.posterior import Evidence, Fit, Freedom, noise_floor
from .likelihood.repeated_compositions import without_clumps
from .observations import WHITE_MISFIT, Observations, Rows

# A first fit sees few points and blurred facets, which widens its basin and places a facet to about this blur.
ROUGH_POINTS, ROUGH_NOISE = 1500, 0.01
# The last fit is blurred by about the gap between a facet and its nearest point, in abundance. The least is that of a
# full sample.
LEAST_BLUR = 3e-4
RARE_POINTS = 12  # four to place each facet of a corner; a component that is rich in fewer of the rough fit's is rare
# The share of a small set that the enclosing simplex leaves out: as much as noise might, if a fit follows; else none.
SMALL_OUTSIDE, SPARSE_OUTSIDE = 0.1, 0.005
POINTS_FOR_A_DENSITY = 30  # for each component: ten for each parameter that it adds to the density, and for its facet


class SamplePoints:
    def __init__(
        self, observations: Observations, enclosing: Array, previous_estimator: Estimator, thorough: bool
    ) -> None:
        self.observations, self.enclosing = observations, enclosing
        self.previous_estimator, self.thorough = previous_estimator, thorough
        self.rows = _with_rare_first(observations, enclosing)
        self.points, self.loudness = self.rows.points, self.rows.loudness
        self.has_rival = False
        if len(self.points) <= WARM_UP:
            outside = SPARSE_OUTSIDE if self.is_sparse else SMALL_OUTSIDE
            self.enclosing, self.has_rival = enclose_firmly(self.points, self.points[self.corners], outside)

    @property
    def is_sparse(self) -> bool:
        """Whether the points are too few to show how abundances are spread."""
        return len(self.points) < POINTS_FOR_A_DENSITY * len(self.enclosing)

    @cached_property
    def corners(self) -> list[int]:
        """The rows of the largest simplex of points."""
        return largest_simplex(self.points, self.enclosing)

    @cached_property
    def _normals(self) -> Array:
        """(K, bands): what measures each coordinate of a point, before the division by its size."""
        frame = self.observations.frame
        size = np.zeros(len(frame.origin)) if frame.size is None else frame.size
        return np.vstack([frame.probes / frame.scale[:, None], size])

    @cached_property
    def noise(self) -> Array:
        """(K, K): its covariance in the points' coordinates."""
        return np.asarray(self._normals * self.observations.variances @ self._normals.T)

    def facet_noise(self, unmixing: Array) -> Array:
        """(K,): the deviation of each abundance, at a loudness of 1. It is float32's if there is no noise."""
        return np.asarray(np.sqrt(np.diag(unmixing @ self.noise @ unmixing.T)) + 1e-6)

    def facet_variation(self, unmixing: Array) -> Array:
        """(K,): the same from what the components do not explain, if that is as strong inside the frame as outside."""
        return np.asarray(np.sqrt(self.observations.variation) * np.linalg.norm(unmixing @ self._normals, axis=1))

    @cached_property
    def curve(self) -> Curve | None:
        return find_curve(self.rows, self.noise)

    @cached_property
    def evidence(self) -> Evidence:
        misfit = self.observations.misfit
        # Noise that is not white is stronger inside the frame than just outside it, by a like step again.
        slack = misfit**1.5 if misfit > WHITE_MISFIT else 1.0
        floor = noise_floor(self.enclosing, ROUGH_NOISE)
        return without_clumps(Evidence(self.points, noise=self.noise, loudness=self.loudness, slack=slack, floor=floor))

    @cached_property
    def rough_fit(self) -> Fit:
        return self.fit_roughly(Freedom.ALL)

    @property
    def rough_unmixing(self) -> Array:
        return self.enclosing if self.is_sparse else self.rough_fit.unmixing

    def fit_roughly(self, freedom: Freedom) -> Fit:
        start = Fit.by_moments(self.evidence.points, self.enclosing)
        return improve(self.evidence.head(ROUGH_POINTS), start, freedom)

    def sharpened(self, fit: Fit, freedom: Freedom) -> Fit:
        """On the whole sample, if this refinement is thorough."""
        if not self.thorough:
            return fit
        floor = noise_floor(fit.unmixing, max(1 / self.evidence.points.size, LEAST_BLUR))
        return improve(replace(self.evidence, floor=floor), fit, freedom)

    def vertices(self, unmixing: Array) -> Array:
        """As points."""
        if not is_sound(unmixing):
            raise ArithmeticError("the noise-aware fit found no simplex")
        return np.linalg.inv(unmixing).T

    def spectra(self, vertices: Array, beyond: Array | None = None) -> Array:
        """K points as components: in the data's units, and free of the background."""
        spectra = self.with_mean_background(vertices)
        if beyond is not None:
            spectra += beyond @ self.observations.spare
        return (
            self.background.taken_from(spectra, vertices) if self.observations.preprocessing.has_baseline else spectra
        )

    def with_mean_background(self, vertices: Array) -> Array:
        spectra = self.observations.frame.spectra(vertices)
        return spectra + vertices @ self.background.parts if self.observations.preprocessing.has_baseline else spectra

    @cached_property
    def background(self) -> Background:
        rows = self.rows
        return Background.of(rows.points * rows.sizes[:, None], rows.smooth, self.observations.backgrounds)

    def negative_shares(self, spectra: Array) -> Array:
        """Of each one's length, the share that is negative where the data is not."""
        negative = np.linalg.norm(spectra - self.observations.clipped(spectra), axis=1)
        return np.asarray(negative / np.linalg.norm(spectra, axis=1).clip(1e-300))

    def negative_share(self, unmixing: Array) -> float:
        """Of the simplex's most negative vertex."""
        return float(self.negative_shares(self.with_mean_background(self.vertices(unmixing))).max())


def _with_rare_first(observations: Observations, enclosing: Array) -> Rows:
    """The sample, led by the purest spectra of any component that few contain.

    A uniform sample may miss such a component. The relevant set does not.
    """
    sampled, rows = len(observations.sampled), observations.sampled + observations.outermost
    leading: list[int] = []
    for column in (rows.points @ enclosing.T).T:
        top = np.argpartition(-column, min(RARE_POINTS, len(column)) - 1)[:RARE_POINTS]
        top = top[np.argsort(-column[top])]
        rich = column > column[top[:3]].mean() / 2  # of the top three, which one stray cannot set
        if rich[:ROUGH_POINTS].sum() < RARE_POINTS and sampled > ROUGH_POINTS:
            leading += top[rich[top]].tolist()
    return rows[np.r_[np.unique(leading), np.flatnonzero(~np.isin(np.arange(sampled), leading))].astype(int)]
