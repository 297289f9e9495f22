"""A component's own smooth part, which was projected out with the background.

Regressing the spectra's smooth parts on their amounts gives it back, together with the mean background. Nothing in the
spectra tells those two apart. But a background varies in the shapes that it has, and a substance is not negative: so
as much of those shapes is taken away as leaves the components above zero.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter
from scipy.optimize import linprog

from ossmf.core.arrays import Array
from ossmf.core.subspace.incremental_pca import Subspace

from .steps import BANDS_FOR_A_TERM, polynomials

# Of a spectrum of lines, at least this share of the bands lies in the lowest seventh of its range. The Raman spectra
# of sugars have 0.7 to 0.9, and near-infrared and ultraviolet ones 0.2 to 0.4.
LINE_SPECTRUM, NEAR_ZERO = 0.5, 0.15
# Under broad bands the envelope says little, so only as much goes as the faintest background that was seen allows.
DEVIATIONS = 2.5
SMOOTH_DEGREE, SMOOTH = 5, 0.999  # such a polynomial is within 2.5 degrees of any hump a quarter of the axis wide
SLIGHT = 0.15  # of broad components: a background that varies less is scatter or drift, which go both ways
TELLING_SPREAD = 0.1  # of the total amount. Scatter varies it by less, and moves the background with it
# Limits on each shape, in heights of the strongest, tried in turn. A shape that varies little usually has little in the
# mean too, but not under a hump that moves along the axis.
REACHES = (1.5, 5.0, 15.0)
CLEARLY_FLATTER, FLATTEST = 0.1, 0.9  # in that share of the bands: less is gained by cutting into a pedestal
SIGNED = 0.2  # the negative share of the components' energy; derivatives have a half
NEGATIVE_BY_NOISE = 0.001  # the same share for an error of two degrees


def share_near_zero(spectra: Array) -> Array:
    return np.asarray((np.abs(spectra) < NEAR_ZERO * np.abs(spectra).max(axis=-1, keepdims=True)).mean(axis=-1))


def has_smooth_direction(subspace: Subspace) -> bool:
    """Whether the spectra vary in a way that is all but a polynomial, and in others that are not."""
    basis = subspace.basis[: subspace.above_noise()]
    if len(basis) < 2 or len(subspace.mean) < BANDS_FOR_A_TERM * (SMOOTH_DEGREE + 1):
        return False
    cosines = np.linalg.svd(basis @ polynomials(len(subspace.mean), SMOOTH_DEGREE).T, compute_uv=False)
    return bool(cosines[0] > SMOOTH and (cosines > SMOOTH).sum() < len(basis))


@dataclass(frozen=True)
class Background:
    parts: Array  # (K, bands): the smooth part that goes with each coordinate of a point
    steady: Array  # (K, bands): how much of that is a background which stays without any substance
    shapes: Array  # (terms, bands): those in which the rest varies, strongest first, one deviation long

    @classmethod
    def of(cls, amounts: Array, smooth: Array, backgrounds: Array) -> "Background":
        """From (n, K) amounts, and the spectra's (n, terms) scores on the (terms, bands) backgrounds."""
        inverse = np.linalg.pinv(amounts)
        parts, one = inverse @ smooth, inverse.sum(axis=1)
        steady = np.outer(one, _steady_part(1 - amounts @ one, smooth))
        _, strengths, shapes = np.linalg.svd(smooth - amounts @ parts, full_matrices=False)
        deviations = strengths[:, None] / np.sqrt(len(smooth))
        return cls(parts=parts @ backgrounds, steady=steady @ backgrounds, shapes=deviations * shapes @ backgrounds)

    def taken_from(self, components: Array, vertices: Array) -> Array:
        """The components, which lie at these points, less their backgrounds."""
        smoothed = median_filter(components, (1, 5), mode="nearest")  # past noise and dead bands
        if (under_lines := self._under_lines(smoothed)) is not None:
            return np.asarray(components - under_lines)
        if _negative_energy(components) > SIGNED:  # they then lie about zero
            fitted = np.linalg.lstsq(self.shapes.T, components.mean(axis=0), rcond=None)[0]
            return np.asarray(components - np.clip(fitted, -DEVIATIONS, DEVIATIONS) @ self.shapes)
        # A background that takes the substances' place, as a substrate does, seems steady too, but is too high.
        if _negative_energy(smoothed - vertices @ self.steady) < NEGATIVE_BY_NOISE:
            components, smoothed = components - vertices @ self.steady, smoothed - vertices @ self.steady
        if np.linalg.norm(self.shapes[0]) < SLIGHT * np.linalg.norm(components, axis=1).mean():
            return components
        found = _envelope(smoothed.min(axis=0), self.shapes, DEVIATIONS)
        return components if found is None else components - found @ self.shapes

    def _under_lines(self, components: Array) -> Array | None:
        """If they are spectra of lines: each one's background, which may be many deviations high."""
        best, to_beat = None, LINE_SPECTRUM
        heights = np.array([_height(component, self.shapes[0]) for component in components])
        if not np.isfinite(heights).all():
            return None
        for reach in REACHES:
            if (envelopes := self._envelopes(components, limits=np.maximum(DEVIATIONS, reach * abs(heights)))) is None:
                break
            if (share := share_near_zero(components - envelopes).mean()) > to_beat:
                best, to_beat = envelopes, share + CLEARLY_FLATTER
            if to_beat >= FLATTEST:
                break
        return best

    def _envelopes(self, components: Array, limits: Array) -> Array | None:
        envelopes = []
        for component, limit in zip(components, limits, strict=True):
            if (found := _envelope(component, self.shapes, limit)) is None:
                return None
            envelopes.append(found @ self.shapes)
        return np.array(envelopes)


def _negative_energy(spectra: Array) -> float:
    """As a share of all."""
    return float((np.minimum(spectra, 0) ** 2).sum() / max((spectra**2).sum(), 1e-300))


def _steady_part(dimming: Array, smooth: Array) -> Array:
    """(terms,): the background that stays when the amounts go to zero, which shows as far as their total varies.

    `dimming` is the part of a constant 1 that each spectrum's amounts do not foretell.
    """
    variance = float(np.mean(dimming**2))
    return np.asarray(dimming @ smooth / len(smooth) * variance / (variance**2 + TELLING_SPREAD**4))


def _height(lowest: Array, shape: Array) -> float:
    """The same as `_envelope` for one shape and no limits. It is not finite where there is no answer."""
    shape = shape if shape.sum() >= 0 else -shape
    most = (lowest[shape > 0] / shape[shape > 0]).min(initial=np.inf)
    least = (lowest[shape < 0] / shape[shape < 0]).max(initial=-np.inf)
    return float(most if least <= most else np.nan)


def _envelope(lowest: Array, shapes: Array, limits: float) -> Array | None:
    """How much of each shape makes the largest sum that stays below `lowest`."""
    unit = np.abs(shapes).max() or 1.0
    found = linprog(
        -shapes.sum(axis=1) / unit,
        A_ub=shapes.T / unit,
        b_ub=lowest / unit,
        bounds=(-limits, limits),
        options={"presolve": False},  # which takes longer than the solve
    )
    return np.asarray(found.x) if found.success else None
