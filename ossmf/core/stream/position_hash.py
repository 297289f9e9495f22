"""A hash that chooses spectra at random, in a way that does not depend on how the stream is sliced."""

import numpy as np

from ossmf.core.arrays import Array


def position_hash(positions: Array) -> Array:
    """Return a number for each position in the stream that looks random and never changes, by SplitMix64's mixer."""
    mixed = (positions.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB):
        mixed = (mixed ^ (mixed >> np.uint64(shift))) * np.uint64(factor)
    return mixed
