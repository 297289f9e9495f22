"""The recovery of a component's own smooth part, which was projected out together with the background.

Regressing the spectra's smooth parts on their amounts gives it back, together with the mean background. Nothing in the
spectra tells those two apart. But a background varies in the shapes that it has, and a substance is not negative. So
as much of those shapes is taken away as leaves the components above zero.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter
from scipy.optimize import linprog

from ossmf.core.arrays import Array
from ossmf.core.subspace.incremental_pca import Subspace

from .steps import BANDS_PER_TERM, polynomials

NEAR_ZERO = 0.15  # A band is near zero if it lies in about the lowest seventh of its spectrum's range.
# A spectrum of lines has at least this share of its bands near zero. The Raman spectra of sugars have 0.7 to 0.9, and
# near-infrared and ultraviolet ones 0.2 to 0.4.
LINE_SPECTRUM_SHARE = 0.5
# Under broad bands the envelope says little, so only as much goes as the faintest background that was seen allows.
MAX_DEVIATIONS = 2.5
# A polynomial of this degree comes within this cosine, or 2.5 degrees, of any hump a quarter of the axis wide.
SMOOTH_DEGREE = 5
SMOOTH_COSINE = 0.999
# A background that varies by less than this share of broad components is scatter or drift, which go both ways.
SLIGHT_BACKGROUND = 0.15
# The steady background shows once the total amount varies by this share. Scatter varies the total by less, and moves
# the background with it.
INFORMATIVE_SPREAD = 0.1
# These limits on each shape, in heights of the strongest, are tried in turn. A shape that varies little usually has
# little in the mean too, but not under a hump that moves along the axis.
SHAPE_LIMITS = (1.5, 5.0, 15.0)
# A wider limit must bring this further share of the bands near zero, since less is gained by cutting into a pedestal.
CLEARLY_FLATTER = 0.1
FLAT_ENOUGH = 0.9  # No wider limit is tried if it would have to beat this share.
SIGNED_SHARE = 0.2  # Components with more of their energy negative are of a signed kind. Derivatives have a half.
NEGATIVE_BY_NOISE = 0.001  # An error of two degrees makes this share of the energy negative.


def share_near_zero(spectra: Array) -> Array:
    """Return the share of each spectrum's bands that lie near zero."""
    return np.asarray((np.abs(spectra) < NEAR_ZERO * np.abs(spectra).max(axis=-1, keepdims=True)).mean(axis=-1))


def has_smooth_direction(subspace: Subspace) -> bool:
    """Return whether the spectra vary in one way that is nearly a polynomial, and in others that are not."""
    basis = subspace.basis[: subspace.count_above_noise()]
    if len(basis) < 2 or len(subspace.mean) < BANDS_PER_TERM * (SMOOTH_DEGREE + 1):
        return False
    cosines = np.linalg.svd(basis @ polynomials(len(subspace.mean), SMOOTH_DEGREE).T, compute_uv=False)
    return bool(cosines[0] > SMOOTH_COSINE and (cosines > SMOOTH_COSINE).sum() < len(basis))


@dataclass(frozen=True)
class Background:
    """The regression of the spectra's smooth parts on their amounts.

    Attributes
    ----------
    smooth_parts
        Each row of this (K, bands) array is the smooth part that goes with one coordinate of a point.
    steady_parts
        This (K, bands) array says how much of that is a background which stays when there is no substance.
    shapes
        The rest varies in these (terms, bands) shapes. The strongest comes first, and each is one deviation long.
    """

    smooth_parts: Array
    steady_parts: Array
    shapes: Array

    @classmethod
    def fit(cls, amounts: Array, scores: Array, backgrounds: Array) -> "Background":
        """Fit it to (n, K) amounts, and to the spectra's (n, terms) scores on the (terms, bands) backgrounds."""
        inverse = np.linalg.pinv(amounts)
        coefficients = inverse @ scores
        coefficients_of_one = inverse.sum(axis=1)
        steady = np.outer(coefficients_of_one, _steady_part(1 - amounts @ coefficients_of_one, scores))
        _, strengths, shapes = np.linalg.svd(scores - amounts @ coefficients, full_matrices=False)
        deviations = strengths[:, None] / np.sqrt(len(scores))
        return cls(
            smooth_parts=coefficients @ backgrounds,
            steady_parts=steady @ backgrounds,
            shapes=deviations * shapes @ backgrounds,
        )

    def subtract_from(self, components: Array, vertices: Array) -> Array:
        """Return the components, which lie at the points `vertices`, without their backgrounds."""
        smoothed = median_filter(components, (1, 5), mode="nearest")  # This removes noise and dead bands.
        if (under_lines := self._under_lines(smoothed)) is not None:
            return np.asarray(components - under_lines)
        if _negative_energy(components) > SIGNED_SHARE:  # Signed components lie about zero.
            fitted = np.linalg.lstsq(self.shapes.T, components.mean(axis=0), rcond=None)[0]
            return np.asarray(components - np.clip(fitted, -MAX_DEVIATIONS, MAX_DEVIATIONS) @ self.shapes)
        # A background that takes the substances' place, as a substrate does, seems steady too, but is too high.
        steady = vertices @ self.steady_parts
        if _negative_energy(smoothed - steady) < NEGATIVE_BY_NOISE:
            components, smoothed = components - steady, smoothed - steady
        if np.linalg.norm(self.shapes[0]) < SLIGHT_BACKGROUND * np.linalg.norm(components, axis=1).mean():
            return components
        coefficients = _envelope(smoothed.min(axis=0), self.shapes, MAX_DEVIATIONS)
        return components if coefficients is None else components - coefficients @ self.shapes

    def _under_lines(self, components: Array) -> Array | None:
        """Return each one's background, which may be many deviations high, or None unless they are spectra of lines."""
        heights = np.array([_height(component, self.shapes[0]) for component in components])
        if not np.isfinite(heights).all():
            return None
        best = None
        share_to_beat = LINE_SPECTRUM_SHARE
        for limit in SHAPE_LIMITS:
            envelopes = self._envelopes(components, limits=np.maximum(MAX_DEVIATIONS, limit * abs(heights)))
            if envelopes is None:
                break
            if (share := share_near_zero(components - envelopes).mean()) > share_to_beat:
                best = envelopes
                share_to_beat = share + CLEARLY_FLATTER
            if share_to_beat >= FLAT_ENOUGH:
                break
        return best

    def _envelopes(self, components: Array, limits: Array) -> Array | None:
        envelopes = []
        for component, limit in zip(components, limits, strict=True):
            if (coefficients := _envelope(component, self.shapes, limit)) is None:
                return None
            envelopes.append(coefficients @ self.shapes)
        return np.array(envelopes)


def _negative_energy(spectra: Array) -> float:
    """Return the share of the spectra's energy that lies in negative values."""
    return float((np.minimum(spectra, 0) ** 2).sum() / max((spectra**2).sum(), 1e-300))


def _steady_part(shortfall: Array, scores: Array) -> Array:
    """Return the (terms,) background that stays when the amounts go to zero. It shows as far as their total varies.

    `shortfall` is the part of a constant 1 that each spectrum's amounts do not predict.
    """
    variance = float(np.mean(shortfall**2))
    return np.asarray(shortfall @ scores / len(scores) * variance / (variance**2 + INFORMATIVE_SPREAD**4))


def _height(lowest: Array, shape: Array) -> float:
    """Return the largest multiple of one shape that stays below `lowest`. It is not finite if there is none."""
    shape = shape if shape.sum() >= 0 else -shape
    most = (lowest[shape > 0] / shape[shape > 0]).min(initial=np.inf)
    least = (lowest[shape < 0] / shape[shape < 0]).max(initial=-np.inf)
    return float(most if least <= most else np.nan)


def _envelope(lowest: Array, shapes: Array, limits: float) -> Array | None:
    """Return how much of each shape, within the limits, makes the largest sum that stays below `lowest`."""
    unit = np.abs(shapes).max() or 1.0
    solution = linprog(
        -shapes.sum(axis=1) / unit,
        A_ub=shapes.T / unit,
        b_ub=lowest / unit,
        bounds=(-limits, limits),
        options={"presolve": False},  # The presolve takes longer than the solve.
    )
    return np.asarray(solution.x) if solution.success else None
