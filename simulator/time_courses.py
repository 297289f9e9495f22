"""Simulate amounts that change in time. Each function takes elapsed shares of the run and returns (n, K) amounts."""

from collections.abc import Callable

import numpy as np
from scipy.special import gammainc

from ossmf.core.arrays import Array


def chromatogram(elapsed: Array, k: int) -> Array:
    """Return overlapping peaks of different heights in the middle of the run, with nothing before or after."""
    centres = np.linspace(0.38, 0.62, k)
    width = min((centres[1] - centres[0]) / 2.2, 0.05)
    heights = 1 - 0.7 * (np.arange(k) * 0.618 % 1)
    peaks = np.exp(-0.5 * ((elapsed[:, None] - centres) / width) ** 2)
    return np.asarray(heights * np.where(peaks > 1e-6, peaks, 0))


def reaction(elapsed: Array, k: int) -> Array:
    """Each substance turns into the next at one rate. The first starts pure, and the last ends nearly so."""
    steps_taken = (2 * k + 2) * elapsed[:, None]
    share_past_step = np.c_[np.ones(len(elapsed)), gammainc(np.arange(1, k), steps_taken), np.zeros(len(elapsed))]
    return np.asarray(share_past_step[:, :-1] - share_past_step[:, 1:])


PROCESSES: dict[str, Callable[[Array, int], Array]] = {"chromatogram": chromatogram, "reaction": reaction}
