"""What numbers alone say about their part in a file: an axis, a counter, a raster, spectra."""

from typing import Literal

import numpy as np

from ossmf.core.arrays import Array

SAMPLE = 2048  # rows and columns that are looked at
WIDEST_UNMARKED = 4096  # more bands than this, with no axis, are as likely to be pixels


def is_monotonic(vector: Array) -> bool:
    """A long axis may repeat a value or step back a few times, where two detectors meet."""
    if len(vector) < 2 or not np.isfinite(vector).all():
        return False
    steps = np.diff(vector.astype(float))
    along = steps * np.sign(float(vector[-1]) - float(vector[0]))
    few = (along < 0).sum() <= min(len(steps) // 30, 4) and (along <= 0).sum() <= len(steps) // 10
    return bool(few and -along.min() < along.sum() / 4)


def is_counter(vector: Array) -> bool:
    return len(vector) > 0 and vector[0] in (0, 1) and bool((np.diff(vector) == 1).all())


def is_flat(vector: Array) -> bool:
    return len(np.unique(np.nan_to_num(vector))) < 2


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
    """The mean spectrum is a smooth curve, and the brightness of one spectrum after another mostly is not."""
    table = table[:SAMPLE, :SAMPLE]
    if min(table.shape) < 8:
        return None
    across, down = _profile(table), _profile(table.T)
    if _is_the_spectrum(across, down):
        return "rows"
    return "columns" if _is_the_spectrum(down, across) else None


def _is_the_spectrum(profile: Array, other: Array) -> bool:
    # In a slow reaction the brightness is smooth too, but it varies far less than a spectrum does.
    smooth, rough = _roughness(profile), _roughness(other)
    return smooth < 0.3 and rough > max(0.25, 3.5 * smooth) and bool(other.std() < 8 * profile.std())


def _profile(table: Array) -> Array:
    """The mean of each column that has a value."""
    known = np.isfinite(table)
    means: Array = table.sum(axis=0, dtype=float, where=known) / known.sum(axis=0)
    return np.asarray(means[np.isfinite(means)])


def _roughness(curve: Array) -> float:
    """How sharply it bends: near 0 for a smooth curve, and near 1 for its points in any order."""
    if len(curve) < 8:
        return np.nan
    shuffled = np.random.default_rng(0).permutation(curve)
    return float(np.abs(np.diff(curve, 2)).sum() / np.abs(np.diff(shuffled, 2)).sum())


def is_smooth_downwards(table: Array) -> bool:
    """All that can be said of a table too narrow for `spectra_lie_in`."""
    return len(table) >= 32 and table.shape[1] < 8 and _roughness(_profile(table[:SAMPLE].T)) < 0.2


def doubt_about_rows(sample: Array, count: int, bands: int) -> str | None:
    """Why a table with no axis may not have its spectra in rows."""
    side = spectra_lie_in(sample)
    if side == "columns" or is_smooth_downwards(sample):
        return f"the {count} x {bands} table has no axis, and its values vary smoothly down the columns"
    if side is None and count > 1 and bands > max(WIDEST_UNMARKED, 8 * count):
        return f"the table has no axis, and its rows would be {count} spectra of {bands} bands"
    return None


def hidden_period(values: Array) -> int | None:
    """The length of the spectra, if these values are several that were written one after another."""
    lengths = [length for length in range(16, min(len(values) // 4, 2**14) + 1) if len(values) % length == 0]
    clearness = {}
    for length in lengths:
        rows = np.nan_to_num(values[: 64 * length].reshape(-1, length).astype(float))
        slopes = np.diff(rows[:, : length - length % 4].reshape(len(rows), -1, 4).mean(axis=2), axis=1)
        slopes -= slopes.mean()
        if (shared := slopes.mean(axis=0).var()) > (0.2 + 1.5 / len(rows)) * slopes.var():
            clearness[length] = shared / slopes.var() - 1.5 / len(rows)
    return max(clearness, key=clearness.__getitem__, default=None)


def repeats(vector: Array) -> int:
    """How many times it holds the same axis, if that is all it holds and more than once; otherwise 0."""
    length = int(np.argmax(vector[1:] == vector[0])) + 1 if len(vector) > 1 else 1
    if length < 8 or len(vector) % length or not is_monotonic(vector[:length]):
        return 0
    return len(vector) // length * bool((vector.reshape(-1, length) == vector[:length]).all())


def is_jumbled_axis(vector: Array, cells: list[str] | None = None) -> bool:
    """Whether it would be an axis once sorted: it is then even, or its `cells` are in the order of text."""
    if len(vector) < 8 or not np.isfinite(vector).all() or is_monotonic(vector):
        return False
    rising = np.sort(vector)
    if not np.diff(rising).all() or is_counter(rising):
        return False
    return _spread(rising) < (3 if cells is None else 6 if cells in (sorted(cells), sorted(cells)[::-1]) else 1.05)


def is_second_axis(vector: Array, *, axis: Array, spectra: Array) -> bool:
    """Whether it is `axis` again, as pixels or in another unit. A curved baseline is as smooth, and is not."""
    if not is_calibration(vector, spectra) or not np.isfinite(axis).all():
        return False
    slack = 0.3 * np.abs(np.diff(vector)).mean()  # for rounding
    # Energies and shifts are linear in the reciprocal of a wavelength.
    guesses = _line_like(vector, axis), _line_like(vector, 1 / axis), 1 / _line_like(1 / vector, axis)
    return is_counter(vector) or any(np.abs(vector - guess).max() < slack for guess in guesses)


def _line_like(vector: Array, along: Array) -> Array:
    """Linear in `along`, with the ends of `vector`."""
    return np.asarray(vector[0] + (vector[-1] - vector[0]) * (along - along[0]) / (along[-1] - along[0]))


def is_calibration(vector: Array, spectra: Array) -> bool:
    """Whether a column is as smooth as an axis, beside columns that are not monotonic."""
    if len(vector) < 16 or not np.isfinite(vector).all() or not spectra.size:
        return False
    steps = np.diff(vector)
    if not ((steps > 0).all() or (steps < 0).all()) or any(map(is_monotonic, spectra[:8])):
        return False
    return bool(np.abs(np.diff(steps)).max() < 0.3 * np.abs(steps).mean() and is_axis_beside(vector, spectra))


def raster(coords: Array | None) -> tuple[int, int] | None:
    """(rows, columns), if the first two coordinates fill an image line by line.

    A row is a line of the scan, along x or along y, so that the spectra can be reshaped to this as they stand.
    """
    if coords is None or coords.shape[1] < 2 or len(coords) < 4:
        return None
    return _lines(fast=coords[:, 0], slow=coords[:, 1]) or _lines(fast=coords[:, 1], slow=coords[:, 0])


def _lines(*, fast: Array, slow: Array) -> tuple[int, int] | None:
    length = int(np.argmax(slow != slow[0]))
    if length < 2 or len(slow) % length:
        return None
    along, across = fast.reshape(-1, length), slow.reshape(-1, length)
    repeats = (along == along[0]).all() and (across == across[:, :1]).all()
    return (len(along), length) if repeats and is_monotonic(along[0]) and is_monotonic(across[:, 0]) else None
