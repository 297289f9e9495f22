"""A component's own smooth part, which was projected out with the background.

Regressing the spectra's smooth parts on their amounts gives it back, together with the mean background. Nothing in the
spectra tells those two apart. But a background varies in the shapes that it has, and a substance is not negative: so
as much of those shapes is taken away as leaves the components above zero.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter
from scipy.optimize import linprog

from ..arrays import Array
from ..subspace.pca import Subspace
from .treatment import polynomials

# Of a spectrum of lines, at least this share of the bands lies in the lowest seventh of its range. The Raman spectra
# of sugars have 0.7 to 0.9, and near-infrared and ultraviolet ones 0.2 to 0.4.
LINE_SPECTRUM, NEAR_ZERO = 0.5, 0.15
# Under broad bands the envelope says little, so only as much goes as the faintest background that was seen allows.
DEVIATIONS = 2.5
SMOOTH_DEGREE, SMOOTH = 5, 0.999  # such a polynomial is within 2.5 degrees of any hump a quarter of the axis wide
SLIGHT = 0.15  # of broad components: a background that varies less is scatter or drift, which go both ways
SIGNED = 0.2  # the negative share of the components' energy; derivatives have a half


def share_near_zero(spectra: Array) -> Array:
    return np.asarray((np.abs(spectra) < NEAR_ZERO * np.abs(spectra).max(axis=-1, keepdims=True)).mean(axis=-1))


def has_smooth_direction(subspace: Subspace) -> bool:
    """Whether the spectra vary in a way that is all but a polynomial, and in others that are not."""
    basis = subspace.basis[: subspace.above_noise()]
    if len(basis) < 2 or len(subspace.mean) < 8 * (SMOOTH_DEGREE + 1):
        return False
    cosines = np.linalg.svd(basis @ polynomials(len(subspace.mean), SMOOTH_DEGREE).T, compute_uv=False)
    return bool(cosines[0] > SMOOTH and (cosines > SMOOTH).sum() < len(basis))


@dataclass(frozen=True)
class Background:
    parts: Array  # (K, bands): the smooth part that goes with each coordinate of a point
    shapes: Array  # (terms, bands): those in which the rest varies, strongest first, one deviation long

    @classmethod
    def of(cls, amounts: Array, smooth: Array, backgrounds: Array) -> "Background":
        """From (n, K) amounts, and the spectra's (n, terms) scores on the (terms, bands) backgrounds."""
        parts = np.linalg.lstsq(amounts, smooth, rcond=None)[0]
        _, strengths, shapes = np.linalg.svd(smooth - amounts @ parts, full_matrices=False)
        deviations = strengths[:, None] / np.sqrt(len(smooth))
        return cls(parts=parts @ backgrounds, shapes=deviations * shapes @ backgrounds)

    def taken_from(self, components: Array) -> Array:
        """The components less their lower envelopes."""
        smoothed = median_filter(components, (1, 5), mode="nearest")  # past noise and dead bands
        if (under_lines := self._under_lines(smoothed)) is not None:
            return np.asarray(components - under_lines)
        if (np.minimum(components, 0) ** 2).sum() > SIGNED * (components**2).sum():  # they then lie about zero
            fitted = np.linalg.lstsq(self.shapes.T, components.mean(axis=0), rcond=None)[0]
            return np.asarray(components - np.clip(fitted, -DEVIATIONS, DEVIATIONS) @ self.shapes)
        if np.linalg.norm(self.shapes[0]) < SLIGHT * np.linalg.norm(components, axis=1).mean():
            return components
        found = _envelope(smoothed.min(axis=0), self.shapes, DEVIATIONS)
        return components if found is None else components - found @ self.shapes

    def _under_lines(self, components: Array) -> Array | None:
        """If they are spectra of lines: each one's background, which may be many deviations high."""
        envelopes = []
        for component in components:
            if (height := _envelope(component, self.shapes[:1], limits=np.inf)) is None:
                return None
            # A shape that varies little has little in the mean too.
            found = _envelope(component, self.shapes, limits=max(DEVIATIONS, 1.5 * abs(height[0])))
            if found is None:
                return None
            envelopes.append(found @ self.shapes)
        return np.array(envelopes) if share_near_zero(components - envelopes).mean() > LINE_SPECTRUM else None


def _envelope(lowest: Array, shapes: Array, limits: float) -> Array | None:
    """How much of each shape makes the largest sum that stays below `lowest`."""
    unit = np.abs(shapes).max() or 1.0
    found = linprog(-shapes.sum(axis=1) / unit, A_ub=shapes.T / unit, b_ub=lowest / unit, bounds=(-limits, limits))
    return np.asarray(found.x) if found.success else None
