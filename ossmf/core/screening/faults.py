"""The faults, and the tests for those that show in one spectrum alone."""

import enum
from collections import Counter

import numpy as np

from ossmf.core.arrays import Array

from .noise import THRESHOLD

LARGEST_VALUE = 1e30
NO_DATA_VALUES = (-999.0, -9999.0, -32767.0, -32768.0, -99999.0, -999999.0)
MOST_MISSING = 0.1  # the share of a spectrum's bands that may be filled in
# Against a flat top by chance. Few spectra reach the ceiling, but any may tie below it.
ODDS_AT_THE_CEILING, ODDS_BELOW_IT = 1e3, 1e9
FEWEST_BANDS = 12  # with fewer, a spectrum's own shape says too little about spikes and darkness


class Fault(enum.IntEnum):
    """What screening found in a spectrum. Updates and metrics use the names in lower case."""

    NONE = 0
    # Repaired
    SPIKE = 1
    MISSING = 2
    STUCK = 3
    # Rejected
    NOT_FINITE = 4
    NO_DATA = 5
    DARK = 6
    SATURATED = 7
    OUTLIER = 8
    SET_ASIDE = 9  # by the service


FIRST_REJECTED = int(Fault.NOT_FINITE)  # NumPy compares with an enum slowly


def by_reason(counts: list[int] | Counter[int], rejected: bool) -> dict[str, int]:
    """From counts by Fault: the rejected spectra, or the repaired ones, by the name of their fault."""
    chosen = (fault for fault in Fault if fault and (fault >= FIRST_REJECTED) == rejected)
    return {fault.name.lower(): counts[fault] for fault in chosen if counts[fault]}


def missing(spectra: Array) -> Array:
    return ~(np.abs(spectra) < LARGEST_VALUE) | np.isin(spectra, NO_DATA_VALUES)


def hopeless(spectrum: Array, gaps: Array, absent: Array) -> Fault:
    """Why nothing can be made of a spectrum, if so. `absent` marks bands that the instrument never gives."""
    if np.isinf(spectrum[~absent]).any() or (gaps & ~absent).sum() > MOST_MISSING * (~absent).sum() or gaps.all():
        return Fault.NO_DATA if np.isfinite(spectrum[gaps & ~absent]).any() else Fault.NOT_FINITE
    present = spectrum[~gaps]
    if np.abs(present).max() < 1 / LARGEST_VALUE:
        return Fault.DARK
    if len(present) >= 8 and present.min() == present.max():
        return Fault.NO_DATA
    return Fault.NONE


def saturated(spectrum: Array, ceiling: float, pinned: Array, step: float, counting: bool = False) -> bool:
    """A flat top: cut off at the highest level yet seen, or flatter than coarse digits explain.

    `pinned` marks bands that are at the top in most spectra, which is then their nature and no fault. A top
    within a few times `step`, the size of one count or digit, is flat by chance. `counting` noise is too
    rough for coarse digits to flatten anything.
    """
    top = spectrum == spectrum.max()
    level = spectrum[1:] == spectrum[:-1]
    flat = int((level & top[1:] & ~pinned[1:]).sum())
    elsewhere = int((level & ~top[1:] & (spectrum[1:] > spectrum.min())).sum())
    ties = int((top & ~pinned).sum())
    if not flat or ties < 3 or spectrum.max() == 0 or np.ptp(spectrum) <= THRESHOLD * step:
        return False
    steps = np.abs(np.diff(spectrum))
    steep = steps[top[1:] != top[:-1]].mean() > 4 * steps[steps > 0].min() if steps.any() else False
    highest = spectrum.max() >= ceiling
    # Noise spans about the root of the counts, so each further tie is that much less likely.
    odds = ODDS_AT_THE_CEILING if highest else ODDS_BELOW_IT
    unlikely = np.ptp(spectrum) > step * odds ** (2 / (ties - 1))
    return bool(unlikely and (counting or (highest and steep))) or flat > 2 + 2 * elsewhere


def interpolated(spectrum: Array, gaps: Array) -> Array:
    bands = np.arange(len(spectrum))
    return np.interp(bands, bands[~gaps], spectrum[~gaps])
