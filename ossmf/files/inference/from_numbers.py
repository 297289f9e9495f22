"""Infer from numbers alone whether they are an axis, a counter, the coordinates of a raster, or spectra."""

from typing import Literal

import numpy as np

from ossmf.core.arrays import Array

# Only this many rows and columns of a table are examined.
SAMPLE_SIZE = 2048
# In a table without an axis, more columns than this are as likely to be pixels as bands.
MAX_BANDS_WITHOUT_AXIS = 4096


def is_monotonic(vector: Array) -> bool:
    """Return whether the vector rises or falls as an axis does.

    A long axis may repeat a value or step back a few times, where two detectors meet.
    """
    if len(vector) < 2 or not np.isfinite(vector).all():
        return False
    steps = np.diff(vector.astype(float))
    forward_steps = steps * np.sign(float(vector[-1]) - float(vector[0]))
    backward_count = (forward_steps < 0).sum()
    not_forward_count = (forward_steps <= 0).sum()
    has_few_exceptions = backward_count <= min(len(steps) // 30, 4) and not_forward_count <= len(steps) // 10
    return bool(has_few_exceptions and -forward_steps.min() < forward_steps.sum() / 4)


def is_counter(vector: Array) -> bool:
    """Return whether the vector counts in steps of one, from 0 or from 1."""
    return len(vector) > 0 and vector[0] in (0, 1) and bool((np.diff(vector) == 1).all())


def is_flat(vector: Array) -> bool:
    return len(np.unique(np.nan_to_num(vector))) < 2


def is_axis_beside(vector: Array, others: Array) -> bool | None:
    """Return whether `vector` is an axis rather than one more row like `others`, or None if it could be either."""
    if not is_monotonic(vector) or not len(others):
        return False
    others = others[:: max(len(others) // 32, 1)]
    finite = others[np.isfinite(others)]
    if not finite.size:
        return True
    low, high = np.percentile(finite, [1, 99], method="nearest")
    is_far_apart = bool(vector.min() > high + 2 * (high - low) or vector.max() < low - 2 * (high - low))
    monotonic_rows = [row for row in others if is_monotonic(row)]
    if len(vector) > 3 and 2 * len(monotonic_rows) > len(others):
        return _step_ratio(vector) < 1.5 and all(
            _step_ratio(row) > 2 * _step_ratio(vector) or is_far_apart for row in monotonic_rows
        )
    if len(vector) < 8:
        is_even = (
            len(vector) > 2
            and _step_ratio(vector) < 1.001
            and not any(_step_ratio(row) < 1.001 for row in monotonic_rows)
        )
        return is_even or (is_far_apart and len(others) > 2)
    return True if is_far_apart or _step_ratio(vector) < 6 else None


def _step_ratio(vector: Array) -> float:
    """Return the ratio of a large step to a small one, which is 1 for evenly spaced values."""
    small, large = np.percentile(np.abs(np.diff(vector)), [15, 85])
    return float(large / small) if small else np.inf


def guess_orientation(table: Array) -> Literal["rows", "columns"] | None:
    """Return whether the rows or the columns look like spectra, or None if it is unclear.

    The mean spectrum is a smooth curve, and the brightness of one spectrum after another mostly is not.
    """
    table = table[:SAMPLE_SIZE, :SAMPLE_SIZE]
    if min(table.shape) < 8:
        return None
    mean_row = _column_means(table)
    mean_column = _column_means(table.T)
    if _is_mean_spectrum(mean_row, mean_column):
        return "rows"
    return "columns" if _is_mean_spectrum(mean_column, mean_row) else None


def _is_mean_spectrum(profile: Array, other: Array) -> bool:
    """Return whether `profile` is the mean spectrum, and `other` the brightness of each spectrum."""
    # In a slow reaction the brightness is smooth too, but it varies far less than a spectrum does.
    roughness = _roughness(profile)
    other_roughness = _roughness(other)
    return roughness < 0.3 and other_roughness > max(0.25, 3.5 * roughness) and bool(other.std() < 8 * profile.std())


def _column_means(table: Array) -> Array:
    """Return the mean of each column that has a value."""
    is_finite = np.isfinite(table)
    means: Array = table.sum(axis=0, dtype=float, where=is_finite) / is_finite.sum(axis=0)
    return np.asarray(means[np.isfinite(means)])


def _roughness(curve: Array) -> float:
    """Return how sharply a curve bends, which is near 0 if it is smooth and near 1 if its points are shuffled."""
    if len(curve) < 8:
        return np.nan
    shuffled = np.random.default_rng(0).permutation(curve)
    return float(np.abs(np.diff(curve, 2)).sum() / np.abs(np.diff(shuffled, 2)).sum())


def is_smooth_downwards(table: Array) -> bool:
    """Return whether a table that is too narrow for `guess_orientation` varies smoothly down its columns."""
    return len(table) >= 32 and table.shape[1] < 8 and _roughness(_column_means(table[:SAMPLE_SIZE].T)) < 0.2


def evidence_against_rows(sample: Array, count: int, bands: int) -> str | None:
    """Return why a table without an axis may not have its spectra in rows, or None if nothing suggests that."""
    orientation = guess_orientation(sample)
    if orientation == "columns" or is_smooth_downwards(sample):
        return f"the {count} x {bands} table has no axis, and its values vary smoothly down the columns"
    if orientation is None and count > 1 and bands > max(MAX_BANDS_WITHOUT_AXIS, 8 * count):
        return f"the table has no axis, and its rows would be {count} spectra of {bands} bands"
    return None


def bands_of_concatenated_spectra(values: Array) -> int | None:
    """Return the number of bands, if the values are several spectra that were written one after another."""
    lengths = [length for length in range(16, min(len(values) // 4, 2**14) + 1) if len(values) % length == 0]
    scores = {}
    for length in lengths:
        rows = np.nan_to_num(values[: 64 * length].reshape(-1, length).astype(float))
        slopes = np.diff(rows[:, : length - length % 4].reshape(len(rows), -1, 4).mean(axis=2), axis=1)
        slopes -= slopes.mean()
        if (shared_variance := slopes.mean(axis=0).var()) > (0.2 + 1.5 / len(rows)) * slopes.var():
            scores[length] = shared_variance / slopes.var() - 1.5 / len(rows)
    return max(scores, key=scores.__getitem__, default=None)


def count_axis_repeats(vector: Array) -> int:
    """Return how many times the vector runs through one axis, or 0 unless it does only that, and more than once."""
    length = int(np.argmax(vector[1:] == vector[0])) + 1 if len(vector) > 1 else 1
    if length < 8 or len(vector) % length or not is_monotonic(vector[:length]):
        return 0
    return len(vector) // length * bool((vector.reshape(-1, length) == vector[:length]).all())


def is_unsorted_axis(vector: Array, cells: list[str] | None = None) -> bool:
    """Return whether the vector is out of order, and would be an axis once sorted.

    The sorted values must be nearly evenly spaced. If the text of the `cells` is given, the test is looser where they
    are in alphabetical order, and much stricter where they are not.
    """
    if len(vector) < 8 or not np.isfinite(vector).all() or is_monotonic(vector):
        return False
    rising = np.sort(vector)
    if not np.diff(rising).all() or is_counter(rising):
        return False
    if cells is None:
        return _step_ratio(rising) < 3
    is_sorted_as_text = cells in (sorted(cells), sorted(cells)[::-1])
    return _step_ratio(rising) < (6 if is_sorted_as_text else 1.05)


def is_second_axis(vector: Array, *, axis: Array, spectra: Array) -> bool:
    """Return whether the vector is `axis` again, as pixels or in another unit.

    Smoothness alone does not show this, since a curved baseline is just as smooth.
    """
    if not is_calibration(vector, spectra) or not np.isfinite(axis).all():
        return False
    # The values may have been rounded.
    tolerance = 0.3 * np.abs(np.diff(vector)).mean()
    # Energies and shifts are linear in the reciprocal of a wavelength.
    guesses = (
        _linear_between_ends(vector, axis),
        _linear_between_ends(vector, 1 / axis),
        1 / _linear_between_ends(1 / vector, axis),
    )
    return is_counter(vector) or any(np.abs(vector - guess).max() < tolerance for guess in guesses)


def _linear_between_ends(vector: Array, along: Array) -> Array:
    """Return the values that are linear in `along`, and have the same ends as `vector`."""
    return np.asarray(vector[0] + (vector[-1] - vector[0]) * (along - along[0]) / (along[-1] - along[0]))


def is_calibration(vector: Array, spectra: Array) -> bool:
    """Return whether the vector is as smooth as an axis, beside spectra that are not monotonic."""
    if len(vector) < 16 or not np.isfinite(vector).all() or not spectra.size:
        return False
    steps = np.diff(vector)
    if not ((steps > 0).all() or (steps < 0).all()) or any(map(is_monotonic, spectra[:8])):
        return False
    return bool(np.abs(np.diff(steps)).max() < 0.3 * np.abs(steps).mean() and is_axis_beside(vector, spectra))


def raster_grid(coords: Array | None) -> tuple[int, int] | None:
    """Return (rows, columns) if the first two coordinates fill an image line by line, or else None.

    A row is a line of the scan, along x or along y, so that the spectra can be reshaped to this grid as they stand.
    """
    if coords is None or coords.shape[1] < 2 or len(coords) < 4:
        return None
    return _grid_of_scan(fast=coords[:, 0], slow=coords[:, 1]) or _grid_of_scan(fast=coords[:, 1], slow=coords[:, 0])


def _grid_of_scan(*, fast: Array, slow: Array) -> tuple[int, int] | None:
    """Return the grid of a scan in which `fast` varies along each line, and `slow` from line to line."""
    length = int(np.argmax(slow != slow[0]))
    if length < 2 or len(slow) % length:
        return None
    along = fast.reshape(-1, length)
    across = slow.reshape(-1, length)
    is_regular = (along == along[0]).all() and (across == across[:, :1]).all()
    return (len(along), length) if is_regular and is_monotonic(along[0]) and is_monotonic(across[:, 0]) else None
