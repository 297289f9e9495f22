"""The test of whether a component tells the instruments of a run apart, instead of the substances."""

import numpy as np

from ossmf.core.arrays import Array

MIN_SPECTRA = 5  # An instrument is compared with the others only if it has given this many.


def share_between_instruments(abundances: Array, sources: Array) -> Array | None:
    """Return the (K,) shares of each abundance's variance that lie between the instruments, beyond chance.

    `sources` numbers each spectrum's instrument. The result is None unless there are two to compare.
    """
    instruments, counts = np.unique(sources[sources >= 0], return_counts=True)
    groups = [abundances[sources == instrument] for instrument in instruments[counts >= MIN_SPECTRA]]
    if len(groups) < 2:
        return None
    pooled = np.vstack(groups)
    within = sum(len(group) * group.var(axis=0) for group in groups) / (len(pooled) - len(groups))
    return np.asarray(1 - within / pooled.var(axis=0, ddof=1).clip(1e-300))
