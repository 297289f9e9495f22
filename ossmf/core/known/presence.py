"""Which of the known spectra the data holds: those that lie in its span, whatever their scale."""

from typing import NamedTuple

import numpy as np

from ossmf.core.arrays import Array
from ossmf.core.preprocessing.subspace_view import View
from ossmf.core.screening.faults import FEWEST_BANDS

# In degrees from the span. A spectrum from the same instrument is within the first. One from another, with its own
# resolution and response, is within the second, and an unrelated spectrum of lines is 60 or more away.
FITS, UNRELATED = 3.0, 30.0
LIKELY = 15.0  # where K does not say how many are present


class Presence(NamedTuple):
    present: Array  # (m,) bool
    misfit: Array  # (m,) degrees


def substances(view: View) -> int:
    """How many stand out from the noise."""
    return max(int((view.about_zero.energy > view.noise_edge).sum()), 1)


def count_with_known(view: View, known: Array, k: int) -> int:
    """K less the known spectra that are absent: those that are unrelated, or for which the data has no direction."""
    clear = min(substances(view), k)
    misfit = misfits(view, known, clear)
    absent = max((misfit > UNRELATED).sum(), min((misfit > FITS).sum(), k - clear))
    return max(k - int(absent), 2)


def presence(view: View, known: Array, *, found: int, wanted: int | None) -> Presence:
    """With `found` components in the data, of the K that were `wanted`."""
    misfit = misfits(view, known, found)
    count = min((misfit < LIKELY).sum(), found) if wanted is None else len(known) - (wanted - found)
    return Presence(present=misfit.argsort(kind="stable").argsort() < count, misfit=misfit)


def misfits(view: View, known: Array, k: int) -> Array:
    """Each one's degrees from the span of the data's K strongest directions."""
    rays, span = as_seen(view, known), view.about_zero.basis[:k]
    return degrees_left(rays - rays @ span.T @ span, whole=rays)


def as_seen(view: View, spectra: Array) -> Array:
    """Weighted, and without what could be background."""
    weighted = spectra * view.weights
    return np.asarray(weighted - weighted @ view.backgrounds.T @ view.backgrounds)


def degrees_left(residuals: Array, *, whole: Array) -> Array:
    """Noise is no misfit, be it the known spectrum's or the span's: unlike a misfit, it differs between neighbours."""
    neighbours = residuals if residuals.shape[1] < FEWEST_BANDS else np.roll(residuals, 1, axis=1)
    shares = np.einsum("ij,ij->i", residuals, neighbours) / (whole**2).sum(axis=1).clip(1e-300)
    return np.asarray(np.degrees(np.arcsin(np.sqrt(shares.clip(0, 1)))))
