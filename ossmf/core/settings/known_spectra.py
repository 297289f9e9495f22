"""Turn known spectra, in any form that a caller may give them, into settings, and check them."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from ossmf.core.arrays import Array, as_numbers
from ossmf.core.resampling import is_same_axis, resample
from ossmf.errors import InputError

MAX_MISSING = 0.1  # This share of a known spectrum's bands may be missing, and is interpolated.


def known_settings(known: Any, axis: Array | None = None) -> dict[str, Any]:
    """Return the settings `known` and `known_names`, for data on this axis.

    `known` is an array, a mapping of names to spectra, a DataFrame with a row for each, a `Spectra`, or a list of
    `Spectra`.
    """
    if known is None:
        return {}
    if isinstance(known, list | tuple) and known and all(hasattr(one, "axis_unit") for one in known):
        each = [known_settings(one, axis) for one in known]
        names = [name for one in each for name in one["known_names"] or ["known"] * len(one["known"])]
        spectra = as_numbers([row for one in each for row in one["known"]], "known")
        return {"known": spectra, "known_names": _made_distinct(names)}
    names, own_axis = [], None
    if isinstance(known, Mapping):
        names, known = list(known), list(known.values())
    elif hasattr(known, "axis_unit"):
        names, own_axis, known = list(known.labels or ()), known.axis, known.values
    elif hasattr(known, "columns") and all(isinstance(name, str) for name in getattr(known, "index", [0])):
        names = list(known.index)
    spectra = np.atleast_2d(as_numbers(known, "known")).astype(float)
    if spectra.ndim == 2 and spectra.size:
        spectra = np.array([_with_gaps_filled(spectrum) for spectrum in spectra])
        if axis is not None and own_axis is not None and not is_same_axis(axis, own_axis):
            spectra = _checked_for_coverage(resample(spectra, axis=own_axis, onto=axis), own_axis=own_axis, axis=axis)
    return {"known": spectra, "known_names": _made_distinct([str(name) for name in names])}


def _with_gaps_filled(spectrum: Array) -> Array:
    gaps, bands = np.isnan(spectrum), np.arange(len(spectrum))
    if gaps.mean() > MAX_MISSING:
        raise InputError(f"a known spectrum lacks {gaps.sum()} of its {len(spectrum)} values")
    return np.interp(bands, bands[~gaps], spectrum[~gaps]) if gaps.any() else spectrum


def _checked_for_coverage(spectra: Array, *, own_axis: Array, axis: Array) -> Array:
    if np.isnan(spectra).any():
        raise InputError(
            f"the known spectra cover {own_axis.min():g} to {own_axis.max():g}, and the data {axis.min():g} to "
            f"{axis.max():g}: keep the data within their range, or check that the units are the same"
        )
    return spectra


def _made_distinct(names: list[str]) -> tuple[str, ...]:
    """Number each name that comes again, as in "water (2)"."""
    seen: Counter[str] = Counter()
    found = []
    for name in names:
        seen[name] += 1
        found.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    return tuple(found)


def checked_spectra(known: Array, *, most: int) -> Array:
    """Return known spectra as float64, or raise a ValueError that says why they cannot be components."""
    known = np.array(known, float)
    if known.ndim != 2 or not known.size:
        raise ValueError(f"known must have shape (m, bands), not {known.shape}")
    if len(known) > most:
        raise ValueError(f"{len(known)} known spectra are more than the {most} components, which include them")
    if not np.isfinite(known).all() or np.abs(known).max() > 1e100:
        raise ValueError("the known spectra must be finite")
    if not known.any(axis=1).all():
        raise ValueError(f"known spectrum {known.any(axis=1).argmin() + 1} is zero throughout")
    if np.linalg.matrix_rank(known / np.abs(known).max(axis=1, keepdims=True), tol=1e-6) < len(known):
        raise ValueError("one of the known spectra is a mixture or a multiple of the others")
    return known


def are_same_spectra(ours: Array | None, theirs: Array | None) -> bool:
    """Return whether two sets of known spectra differ by no more than the rounding of float32."""
    if ours is None or theirs is None:
        return ours is theirs
    return ours.shape == theirs.shape and np.allclose(ours, theirs, rtol=0, atol=1e-6 * np.abs(ours).max())
