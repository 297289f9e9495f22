"""What was understood of a file, as plain values."""

from typing import Any

import numpy as np

from .spectra import Source


def survey(source: Source) -> dict[str, Any]:
    """Reads every value once, a block at a time. Infinite values count as missing."""
    missing = np.zeros(source.bands, np.int64)
    empty = gapped = 0
    low, high = np.inf, -np.inf
    for values, _ in source.blocks():
        known = np.isfinite(values)
        missing += len(values) - known.sum(axis=0)
        gapped += int((~known.all(axis=1)).sum())
        empty += int((~(known & (values != 0)).any(axis=1)).sum())
        low = min(low, float(values.min(where=known, initial=np.inf)))
        high = max(high, float(values.max(where=known, initial=-np.inf)))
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
        "empty_spectra": empty,
        "missing_values": int(missing.sum()),
        "spectra_with_missing": gapped,
        "missing_bands": int((missing == source.count).sum()),
        "notes": list(source.notes),
    }
