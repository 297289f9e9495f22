"""Whether a component tells the instruments of a run apart, and not the substances."""

import numpy as np

from ossmf.core.arrays import Array

FEWEST_SPECTRA = 5  # of an instrument, for it to be compared


def shares_between(abundances: Array, sources: Array) -> Array | None:
    """(K,): the share of each abundance's variance that lies between the sources, beyond chance; None with only one."""
    names, counts = np.unique(sources[sources >= 0], return_counts=True)
    groups = [abundances[sources == name] for name in names[counts >= FEWEST_SPECTRA]]
    if len(groups) < 2:
        return None
    pooled = np.vstack(groups)
    within = sum(len(group) * group.var(axis=0) for group in groups) / (len(pooled) - len(groups))
    return np.asarray(1 - within / pooled.var(axis=0, ddof=1).clip(1e-300))
