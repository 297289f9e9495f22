"""Turn a table's columns that are not bands into coordinates."""

from typing import Any

from ossmf.core.arrays import Array
from ossmf.files.inference.from_names import spatial_letter
from ossmf.files.inference.from_numbers import is_counter, raster_grid
from ossmf.wire.limits import MAX_COORDS


def coordinates_from_columns(columns: Array, names: list[str], notes: list[str]) -> dict[str, Any]:
    """Return the `coords`, `coord_names` and `grid` that these columns give, with x and y first.

    An unnamed first column that only counts the spectra says nothing, and is left out.
    """
    unnamed = [i for i, name in enumerate(names) if name.lower() in ("", "index", "unnamed: 0")]
    kept = [
        i for i in range(len(names)) if not (i == 0 and i in unnamed and len(columns) > 1 and is_counter(columns[:, i]))
    ]
    # The "~" sorts the other columns after x, y and z.
    kept.sort(key=lambda i: spatial_letter(names[i]) or "~")
    if len(kept) > MAX_COORDS:
        notes.append(f"Only the first {MAX_COORDS} of {len(kept)} columns beside the bands are kept as coordinates.")
    kept = kept[:MAX_COORDS]
    if not kept:
        return {}
    is_spatial = len(kept) in (2, 3) and not any(names[i] for i in kept)
    default_names = list("xyz") if is_spatial else [f"coord_{position + 1}" for position in range(len(kept))]
    coord_names = tuple(names[i] or default_names[position] for position, i in enumerate(kept))
    coords = columns[:, kept]
    return {"coords": coords, "coord_names": coord_names, "grid": raster_grid(coords)}
