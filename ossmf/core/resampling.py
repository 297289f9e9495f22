"""The resampling of spectra from one axis onto another."""

import numpy as np

from ossmf.errors import InputError

from .arrays import Array


def is_same_axis(first: Array, second: Array) -> bool:
    """Return whether two axes are equal, apart from float32's rounding."""
    return first.shape == second.shape and bool((np.abs(first - second) <= 2e-7 * np.abs(first)).all())


def resample(spectra: Array, *, axis: Array, onto: Array) -> Array:
    """Interpolate (n, bands) spectra linearly from `axis` onto another axis.

    A band is NaN if it lies over one step beyond `axis`, or beside a NaN.
    """
    order = np.argsort(axis, kind="stable")
    rising = axis[order].astype(float)
    if len(rising) < 2 or not (np.diff(rising) > 0).all():
        raise InputError("an axis must have two or more values, all different, to be interpolated")
    right = np.searchsorted(rising, onto).clip(1, len(rising) - 1)
    shares = (onto - rising[right - 1]) / (rising[right] - rising[right - 1])
    before, after = spectra[:, order[right - 1]].astype(float), spectra[:, order[right]].astype(float)
    with np.errstate(invalid="ignore"):
        values = np.where(shares <= 0, before, np.where(shares >= 1, after, before + shares * (after - before)))
    values[:, (shares < -1) | (shares > 2)] = np.nan
    return values


def coverage(axis: Array, onto: Array) -> float:
    """Return the share of the bands of `onto` that spectra on `axis` give a value for."""
    return float(np.isfinite(resample(np.ones((1, len(axis))), axis=axis, onto=onto)).mean())


def bands_within(axis: Array, band_range: tuple[float, float]) -> Array:
    """Return the indices of the bands within the range, whose ends are included and may come in either order."""
    low, high = sorted(band_range)
    return np.flatnonzero((low <= axis) & (axis <= high))
