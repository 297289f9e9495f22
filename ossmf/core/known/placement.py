"""A refinement under known spectra: they take their places in the estimate, and come first in the components."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import median_filter
from scipy.optimize import linear_sum_assignment

from ossmf.core.arrays import Array
from ossmf.core.comparison import angles
from ossmf.core.preprocessing.subspace_view import View
from ossmf.core.refinement.estimate import Estimate, UncertaintyCause
from ossmf.core.refinement.geometry.purest_bands import share_lines
from ossmf.core.refinement.refined_components import Refined
from ossmf.core.refinement.sample_points import SamplePoints
from ossmf.core.refinement.uncertainty import FARTHEST
from ossmf.core.subspace.frame import Frame

from .constrained_fit import pinned
from .presence import FITS, Presence, as_seen

SAME_SCALE = 0.02  # a known spectrum this near the data's scale is left exactly as it was given
SIMILAR_SCALE = 3.0  # and so is one within this factor, where the data does not decide the scale
TELLING = 0.2  # of a known spectrum's top: weaker bands say too little of how much of it a component holds
IN_PROPORTION = 1.15  # a quarter of those bands hold at most this many times the least, if they hold nothing else
LEAST_OWN = 0.05  # a component with less than this left, once the known ones are out, was added and replaced nothing
_NO_CAUSE: UncertaintyCause = ""


@dataclass(frozen=True, kw_only=True)
class Held:
    spectra: Array  # (m, bands), as given
    presence: Presence
    scales: Array  # (m,): what puts each in the plane of the mixtures; NaN if nothing does
    points: Array  # (m, K): where each then lies
    may_be_cone: bool

    @classmethod
    def of(cls, known: Array, presence: Presence, *, view: View, frame: Frame, may_be_cone: bool) -> "Held":
        if frame.size is not None:
            sizes = known @ frame.size
        else:
            both = np.vstack([frame.origin, known])
            origin, *heights = as_seen(view, both - both @ frame.probes.T @ frame.basis)
            is_through_zero = np.linalg.norm(origin) < 1e-3 * np.linalg.norm(frame.origin * view.weights)
            sizes = np.ones(len(known)) if is_through_zero else np.array(heights) @ origin / (origin @ origin)
        scales = np.where(sizes > 0, 1 / sizes.clip(1e-300), np.nan)
        points = frame.points(known * np.nan_to_num(scales)[:, None])
        return cls(spectra=known, presence=presence, scales=scales, points=points, may_be_cone=may_be_cone)

    @property
    def _placed(self) -> Array:
        """The rows that are present: first those that fit well enough to hold a vertex."""
        rows = np.flatnonzero(self.presence.present)
        return rows[np.argsort(~self._fits[rows], kind="stable")]

    @property
    def _fits(self) -> Array:
        return np.asarray(self.presence.present & (self.presence.misfit < 2 * FITS) & np.isfinite(self.scales))

    def placed_in(self, cloud: SamplePoints, estimate: Estimate) -> Estimate:
        """With its first vertices standing for the known spectra that are present."""
        rows, k = self._placed, len(estimate.vertices)
        if not len(rows):
            return estimate
        unlike = angles(self.spectra[rows], cloud.spectra(estimate.vertices)) / 90
        shares = self.points[rows] @ np.linalg.inv(estimate.vertices)
        lacking = -shares / np.abs(shares).max(axis=1, keepdims=True)
        matched = linear_sum_assignment(np.where(self._fits[rows, None], lacking, unlike))[1]
        estimate = estimate.reordered(np.r_[matched, np.setdiff1d(np.arange(k), matched)])
        return pinned(cloud, estimate, self.points[self._fits]) if self._fits.any() else estimate

    def completed(self, refined: Refined, *, brightness: float) -> Refined:
        """From the components of such an estimate. `brightness` is what a cone's have been multiplied by."""
        assert refined.uncertainty is not None
        rows, m, preprocessing = self._placed, len(self.spectra), refined.preprocessing
        lengths = np.linalg.norm(self.spectra, axis=1)
        scales = np.linalg.norm(refined.components, axis=1).mean() / lengths
        scales[(scales < SIMILAR_SCALE) & (scales > 1 / SIMILAR_SCALE)] = 1
        scales[rows] = (refined.components[: len(rows)] * self.spectra[rows]).sum(axis=1) / lengths[rows] ** 2
        scales[self._fits] = brightness * self.scales[self._fits]
        misfit = np.where(scales < 0, 180 - self.presence.misfit, self.presence.misfit)  # in the span, but upside down
        misfit[~self.presence.present] = np.nan
        scales[~(scales > 0) | (np.abs(scales - 1) < SAME_SCALE)] = 1

        others, causes = refined.components[len(rows) :], refined.causes[len(rows) :]
        is_open = np.array([cause in ("facets", "blob") for cause in causes], bool)
        own, kept, doubts = _stripped(others, (scales[:, None] * self.spectra)[self._fits], is_open=is_open)
        growth = np.linalg.norm(others, axis=1) / np.linalg.norm(own, axis=1).clip(1e-300)
        uncertainty = np.minimum(refined.uncertainty[len(rows) :] * np.where(is_open, 1, growth), FARTHEST)
        causes = tuple("facets" if doubt > FITS else cause for cause, doubt in zip(causes, doubts, strict=True))
        uncertainty = np.maximum(uncertainty, doubts)
        if self.may_be_cone and (kept < LEAST_OWN).any():
            preprocessing = replace(preprocessing, cone=True)
        others = own / np.where(kept < LEAST_OWN, 1 if preprocessing.cone else LEAST_OWN, kept)[:, None]
        if preprocessing.cone and len(rows) and np.abs(np.log(scales[rows])).max() < np.log(SIMILAR_SCALE):
            others, scales[rows] = others / np.exp(np.log(scales[rows]).mean()), 1  # amounts are then in their units

        between = refined.instrument_share
        return Refined(
            np.vstack([scales[:, None] * self.spectra, others]),
            refined.estimator_label,
            preprocessing,
            uncertainty=np.r_[np.where(misfit > FITS, misfit, 0), uncertainty],
            causes=(*[_NO_CAUSE] * m, *causes),
            known_misfit=misfit,
            instrument_share=None if between is None else np.r_[np.zeros(m), between[len(rows) :]],
        )


def _stripped(components: Array, known: Array, *, is_open: Array) -> tuple[Array, Array, Array]:
    """The components without what they still hold of the known spectra, the share of each that is its own, and the
    degrees by which one that was left as it is could change.

    A solvent is in every spectrum, so no facet shows where it ends. As much goes as leaves a component non-negative,
    if the spectra leave that component open, or if it plainly shows the known spectrum's lines. Lines of its own may
    overlap those by chance, but are then not in one proportion to them.
    """
    own, kept, doubts = components.copy(), np.ones(len(components)), np.zeros(len(components))
    for spectrum in known:
        smooth = median_filter(spectrum, 3, mode="nearest")
        telling = smooth > TELLING * np.abs(smooth).max()
        for i, component in enumerate(own if telling.any() else []):
            ratios = median_filter(component, 3, mode="nearest")[telling] / smooth[telling]
            share = max(ratios.min(), 0)
            less = component - share * spectrum
            shows_lines = share_lines(np.array([component, spectrum]), purer=np.array([less, spectrum]))
            if is_open[i] or (shows_lines and np.quantile(ratios, 0.25) <= IN_PROPORTION * share):
                own[i], kept[i] = np.where(component < 0, less, less.clip(0)), kept[i] - share
            elif shows_lines:
                doubts[i] = max(doubts[i], angles(component[None], less[None])[0, 0])
    return own, kept, doubts
