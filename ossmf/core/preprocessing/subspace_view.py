"""The subspace as it looks under a treatment, and the frame that it gives."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ossmf.core.arrays import Array
from ossmf.core.stream.uniform_sample import Sample
from ossmf.core.subspace.frame import Frame
from ossmf.core.subspace.incremental_pca import RANK_TOLERANCE, Subspace

from .steps import Preprocessing

# A spectrum has a place in a cone if what the components leave out moves it by less than this share of the spectra's
# spread. One that is a quarter as bright as usual always has, and one that is a fiftieth never.
PLACE_ERROR, ALWAYS_PLACED, NEVER_PLACED = 0.1, 0.25, 0.02
# Sizes are measured so that they vary least, which is exact for closed mixtures under a gain. That measure gives way,
# in these steps, to the strongest direction, until no bright spectrum seems smaller than this share of its length.
BLENDS, LEAST_MARGIN = (1.0, 0.7, 0.4, 0.2, 0.0), 0.3
_SHARED = "backgrounds", "flattened", "about_zero", "noise_edge"  # between a simplex's view and the cone's


class View:
    """`measured` holds the spectra times `weights`, one for each band. So do all the subspaces here."""

    def __init__(self, measured: Subspace, weights: Array, preprocessing: Preprocessing) -> None:
        self.measured, self.weights, self.preprocessing = measured, weights, preprocessing

    @cached_property
    def backgrounds(self) -> Array:
        return self.preprocessing.backgrounds(self.weights)

    @cached_property
    def flattened(self) -> Subspace:
        return self.measured.without(self.backgrounds)

    @cached_property
    def about_zero(self) -> Subspace:
        return self.flattened.about_zero()

    @cached_property
    def subspace(self) -> Subspace:
        """Of the composition alone, which takes its first K-1 directions."""
        return self.about_zero.after_first() if self.preprocessing.cone else self.flattened

    def as_cone(self) -> "View":
        """The same but for the brightness, without working out again what the two share."""
        cone = View(self.measured, self.weights, replace(self.preprocessing, cone=True))
        vars(cone).update({name: value for name, value in vars(self).items() if name in _SHARED})
        return cone

    @cached_property
    def noise_edge(self) -> float:
        """More energy than noise or rounding gives any direction."""
        measured = self.measured
        return max(measured.noise_edge(measured.above_noise()), RANK_TOLERANCE * measured.total, 1e-300)

    def explained(self, k: int) -> float:
        """The share of the variance about the mean, any background aside, that K components explain."""
        left = self.subspace.total - float(self.subspace.energy[: k - 1].sum())
        return float(np.clip(1 - left / self.flattened.total, 0, 1)) if self.flattened.total > 0 else 0.0

    def frame(self, k: int, sample: Sample) -> Frame:
        if self.preprocessing.cone:
            return self._section_of_cone(k, sample)
        subspace = self.subspace
        basis = np.ascontiguousarray(subspace.basis[: k - 1])
        return Frame(
            origin=subspace.mean / self.weights,
            basis=basis / self.weights,
            scale=np.sqrt(subspace.energy[: k - 1] / subspace.weight),
            probes=basis * self.weights,
        )

    def drift(self, then: Frame, now: Frame) -> float:
        """How far the mean and the spread have moved from one frame to the other, in the latter's deviations."""
        clear = self.subspace.above_noise(then.k - 1)  # the weaker directions wander anyway
        if not clear:
            return 0.0
        turned = (now.probes[:clear] @ then.basis.T) * then.scale / now.scale[:clear, None]
        stretch = np.abs(np.log(np.linalg.svd(turned, compute_uv=False) + 1e-12)).max()
        return float(max(stretch, np.linalg.norm(now.points(then.origin[None])[0, :clear])))

    def _section_of_cone(self, k: int, sample: Sample) -> Frame:
        """The plane of the spectra that are of typical size, worked out in the cone's K directions."""
        cone = self.about_zero
        directions, moments = cone.basis[:k], cone.energy[:k] / cone.weight
        mean = directions @ cone.mean
        mean[0] = mean[0] or np.sqrt(moments[0])  # centred spectra, which only a setting can have made a cone
        scores = sample.products(directions * self.weights)
        size = _measure_of_size(mean, moments, scores)
        typical = float(size**2 @ moments)  # the mean size, with each spectrum weighted by its own
        along_rays = np.eye(k) - np.outer(size, mean)  # takes y to y - size(y) mean
        variances, axes = np.linalg.eigh(along_rays.T * moments @ along_rays)
        variances, axes = variances[:0:-1].clip(1e-300), axes[:, :0:-1]
        probes, scale = (along_rays @ axes).T, np.sqrt(variances * typical)
        left_out = np.sqrt(cone.energy[k:].max(initial=cone.floor) / cone.weight)
        error = left_out * (np.linalg.norm(probes, axis=1) / scale).max()
        largest_few = np.sort(scores @ size / typical)[-min(2 * k, len(scores))]  # which always have a place
        return Frame(
            origin=typical * mean @ directions / self.weights,
            basis=axes.T @ directions / self.weights,
            scale=scale,
            probes=probes @ directions * self.weights,
            size=size / typical @ directions * self.weights,
            least_size=max(
                min(float(np.clip(error / PLACE_ERROR, NEVER_PLACED, ALWAYS_PLACED)), 0.99 * largest_few), 1e-9
            ),
        )


def _measure_of_size(mean: Array, moments: Array, scores: Array) -> Array:
    """A linear one that is 1 at the mean. `moments` are the scores' mean squares, and they have no mean products."""
    steadiest = mean / moments / (mean**2 / moments).sum()
    strongest = np.eye(len(mean))[0] / mean[0]
    lengths = np.linalg.norm(scores, axis=1)
    bright = lengths > ALWAYS_PLACED * np.sqrt((lengths**4).sum() / (lengths**2).sum())
    rays = scores[bright] / lengths[bright, None]

    def margin(size: Array) -> float:
        lowest, usual = np.quantile(rays @ size, [0.002, 0.5])
        return float(min(lowest / usual, LEAST_MARGIN)) if usual > 0 else -np.inf

    blends = [blend * steadiest + (1 - blend) * strongest for blend in BLENDS]
    return np.asarray(max(blends, key=margin))
