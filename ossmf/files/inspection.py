"""Summarize what was read from a file, as plain values for `ossmf inspect`."""

from typing import Any

import numpy as np

from .spectra import Source


def summarize_source(source: Source) -> dict[str, Any]:
    """Return the summary, for which every value is read once, a block at a time. Infinite values count as missing."""
    missing_by_band = np.zeros(source.bands, np.int64)
    empty_spectra = spectra_with_missing = 0
    low, high = np.inf, -np.inf
    for values, _ in source.blocks():
        is_finite = np.isfinite(values)
        missing_by_band += len(values) - is_finite.sum(axis=0)
        spectra_with_missing += int((~is_finite.all(axis=1)).sum())
        empty_spectra += int((~(is_finite & (values != 0)).any(axis=1)).sum())
        low = min(low, float(values.min(where=is_finite, initial=np.inf)))
        high = max(high, float(values.max(where=is_finite, initial=-np.inf)))
    axis = source.axis
    return {
        "format": source.format,
        "spectra": source.count,
        "bands": source.bands,
        "axis": None if axis is None else {"first": float(axis[0]), "last": float(axis[-1]), "unit": source.axis_unit},
        "channel": source.channel,
        "grid": source.grid,
        "coords": list(source.coord_names),
        "labels": list(source.labels[:3]) if source.labels else [],
        "range": [low, high] if low <= high else None,
        "empty_spectra": empty_spectra,
        "missing_values": int(missing_by_band.sum()),
        "spectra_with_missing": spectra_with_missing,
        "missing_bands": int((missing_by_band == source.count).sum()),
        "notes": list(source.notes),
    }
