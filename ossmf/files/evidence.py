"""What numbers alone say about their part in a file: an axis, a counter, a raster, spectra."""

from typing import Literal

import numpy as np

from ..core.arrays import Array

SAMPLE = 2048  # rows and columns that are looked at
WIDEST_UNMARKED = 4096  # more bands than this, with no axis, are as likely to be pixels


def is_monotonic(vector: Array) -> bool:
    """A long axis may repeat a value or step back a few times, where two detectors meet."""
    if len(vector) < 2 or not np.isfinite(vector).all():
        return False
    steps = np.diff(vector.astype(float))
    along = steps * np.sign(float(vector[-1]) - float(vector[0]))
    return bool((along < 0).sum() <= min(len(steps) // 30, 4) and (along <= 0).sum() <= len(steps) // 10)


def is_counter(vector: Array) -> bool:
    return len(vector) > 0 and vector[0] in (0, 1) and bool((np.diff(vector) == 1).all())


def is_axis_beside(vector: Array, others: Array) -> bool | None:
    """Whether `vector` is an axis and not one more row like those of `others`. None if it could be either."""
    if not is_monotonic(vector) or not len(others):
        return False
    others = others[:: max(len(others) // 32, 1)]
    known = others[np.isfinite(others)]
    if not known.size:
        return True
    low, high = np.percentile(known, [1, 99], method="nearest")
    apart = bool(vector.min() > high + 2 * (high - low) or vector.max() < low - 2 * (high - low))
    alike = [row for row in others if is_monotonic(row)]
    if len(vector) > 3 and 2 * len(alike) > len(others):
        return _spread(vector) < 1.5 and all(_spread(row) > 2 * _spread(vector) or apart for row in alike)
    if len(vector) < 8:
        even = len(vector) > 2 and _spread(vector) < 1.001 and not any(_spread(row) < 1.001 for row in alike)
        return even or (apart and len(others) > 2)
    return True if apart or _spread(vector) < 6 else None


def _spread(vector: Array) -> float:
    """The ratio of a large step to a small one."""
    small, large = np.percentile(np.abs(np.diff(vector)), [15, 85])
    return float(large / small) if small else np.inf


def spectra_lie_in(table: Array) -> Literal["rows", "columns"] | None:
    """Neighbouring bands are alike. If neighbours are alike in one direction only, the bands run that way."""
    table = table[:SAMPLE, :SAMPLE]
    if min(table.shape) < 4:
        return None
    along_rows, along_columns = _disorder(table), _disorder(table.T)
    if along_rows < 0.5 and along_columns > 0.85 and len(table) >= 8:
        return "rows"
    if along_columns < 0.5 and along_rows > 0.85 and table.shape[1] >= 8:
        return "columns"
    return None


def _disorder(table: Array) -> float:
    """The difference between neighbouring columns over that between any two: near 1 if their order is chance."""
    table = table[:: max(len(table) // 64, 1)].astype(float)
    shuffled = table[:, np.random.default_rng(0).permutation(table.shape[1])]
    near, far = (np.abs(np.diff(part)) for part in (table, shuffled))
    total = far[np.isfinite(far)].sum()
    return float(near[np.isfinite(near)].sum() / total) if total else np.nan


def doubt_about_rows(sample: Array, count: int, bands: int) -> str | None:
    """Why a table with no axis may not have its spectra in rows."""
    side = spectra_lie_in(sample)
    if side == "columns" or (side is None and 1 < bands < 8 and count >= 32 and _disorder(sample[:SAMPLE].T) < 0.3):
        return f"the {count} x {bands} table has no axis, and its values vary smoothly down the columns"
    if side is None and count > 1 and bands > max(WIDEST_UNMARKED, 8 * count):
        return f"the table has no axis, and its rows would be {count} spectra of {bands} bands"
    return None


def raster(coords: Array | None) -> tuple[int, int] | None:
    """(rows, columns), if the first two coordinates fill an image row by row, with x running fastest."""
    if coords is None or coords.shape[1] < 2 or len(coords) < 4:
        return None
    columns = int(np.argmax(coords[:, 1] != coords[0, 1]))
    if columns < 2 or len(coords) % columns:
        return None
    x, y = (coords[:, i].reshape(-1, columns) for i in (0, 1))
    regular = (x == x[0]).all() and (y == y[:, :1]).all() and is_monotonic(x[0]) and is_monotonic(y[:, 0])
    return (len(x), columns) if regular else None
