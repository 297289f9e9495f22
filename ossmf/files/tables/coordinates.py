"""Turn a table's columns that are not bands into coordinates."""

from typing import Any

from ossmf.core.arrays import Array
from ossmf.files.inference.from_names import letter
from ossmf.files.inference.from_numbers import is_counter, raster
from ossmf.wire.limits import MAX_COORDS


def places(columns: Array, names: list[str], notes: list[str]) -> dict[str, Any]:
    """x and y come first. An unnamed column that only counts the spectra says nothing, and is left out."""
    unnamed = [i for i, name in enumerate(names) if name.lower() in ("", "index", "unnamed: 0")]
    kept = [
        i for i in range(len(names)) if not (i == 0 and i in unnamed and len(columns) > 1 and is_counter(columns[:, i]))
    ]
    kept.sort(key=lambda i: letter(names[i]) or "~")
    if len(kept) > MAX_COORDS:
        notes.append(f"Only the first {MAX_COORDS} of {len(kept)} columns beside the bands are kept as coordinates.")
    if not (kept := kept[:MAX_COORDS]):
        return {}
    usual = "xyz" if len(kept) in (2, 3) and not any(names[i] for i in kept) else None
    named = tuple(names[i] or (usual[at] if usual else f"coord_{at + 1}") for at, i in enumerate(kept))
    coords = columns[:, kept]
    return {"coords": coords, "coord_names": named, "grid": raster(coords)}
