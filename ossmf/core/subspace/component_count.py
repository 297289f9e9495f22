"""What the subspace's energies say about the number of components."""

from dataclasses import dataclass

import numpy as np

from ossmf.core.arrays import Array
from ossmf.core.settings.declaration import MAX_COMPONENTS

from .axis_shift import before_any_shift
from .incremental_pca import Subspace

MOST_WITHOUT_GAP = 12  # directions; where there are more and they fade out gradually, they are variability
MOST_WHEN_FADING = 7
SPARE_DIRECTIONS = 7  # kept beyond the frame's, in which a new substance can grow and the residual be judged
MOST_NUISANCES = 8  # directions of background and brightness; a wandering fluorescence takes five
MUCH = 0.01  # of the variance: a tenth of the spread, which shows in a plot
# Substances end in a step down to the noise, or in a wide one. In real spectra's variation, each direction is two to
# ten times weaker than the last.
GAP, WIDE_GAP = 5.0, 30.0
FEWEST_UNDER_AUTO = 16


@dataclass
class Dimension:
    """How many components the subspace is taken to hold, and whether they leave anything out."""

    auto: bool
    unexplained: int = 0  # spectra that have shown a residual, for as long as there has been one

    def directions_to_keep(self, subspace: Subspace, k: int, for_nuisances: bool) -> int:
        if self.auto:
            return max(max(k - 1, min(subspace.above_noise(), MAX_COMPONENTS)) + SPARE_DIRECTIONS, FEWEST_UNDER_AUTO)
        further = np.clip(subspace.above_noise() - (k - 1), 0, MOST_NUISANCES) if for_nuisances else 0
        return k - 1 + int(further) + SPARE_DIRECTIONS

    def note_residual(self, subspace: Subspace, k: int, *, block: Array, weights: Array, about_zero: bool) -> None:
        """Once the subspace has absorbed this block, with these weights on its bands."""
        if self.auto or not (leaves_much(subspace, k) or lacks_substances(subspace, k)):
            self.unexplained = 0
            return
        scores = (block * weights - (0 if about_zero else subspace.mean)) @ subspace.basis[k - 1]
        self.unexplained += int((scores**2 > 16 * subspace.noise_variance(max(subspace.above_noise(), k))).sum())


def choose_k(subspace: Subspace, *, found: int, band_noise: Array, normalized: bool, current: int) -> int:
    """`current`, unless both a strict and a lenient reading of the `found` directions above the noise disagree."""
    # A direction through noisy bands has more to beat. Dividing by a noisy sum adds noise along the mean.
    uneven = band_noise / band_noise.mean()
    loudness = (subspace.basis - normalized * (subspace.basis @ subspace.mean)[:, None]) ** 2 @ uneven
    counts = (_directions(subspace, found, uneven, loudness, strictness) for strictness in (1.25, 0.8))
    low, high = sorted(before_any_shift(subspace, count) + 1 for count in counts)
    return max(min(max(current, low), high, MAX_COMPONENTS), 2)


def _directions(subspace: Subspace, found: int, uneven: Array, loudness: Array, strictness: float) -> int:
    """Those above the noise where they end clearly; otherwise, those that hold 99% of the signal."""
    energy = np.r_[subspace.energy, 0]
    while found > 1 and energy[found - 1] <= subspace.noise_edge(found) * loudness[found - 1]:
        found -= 1
    if found <= 1:
        return found
    white = np.quantile(uneven, 0.9) < 1.5 * np.quantile(uneven, 0.1)
    at_limit = found == len(subspace.energy) < len(subspace.mean)
    if not at_limit and ((white and found <= MOST_WITHOUT_GAP) or energy[found - 1] > 3 * strictness * energy[found]):
        return found
    gaps = np.flatnonzero(energy[: found - 1] > 6 * strictness * energy[1:found]) + 1
    gap = int(gaps.max(initial=0))
    if 0 < gap < found - 3 and energy[gap] < 2 * energy[gap + 3]:  # a level floor after it is coloured noise
        return gap
    signal = np.cumsum(energy[:found] - energy[min(found, len(energy) - 2)])
    enough = int(np.searchsorted(signal, (1 - 0.01 * strictness) * signal[-1])) + 1
    return max(min(enough, MOST_WHEN_FADING), gap)


def _leaves_residual(subspace: Subspace, k: int) -> bool:
    """Whether the first direction that K components leave out is well above the noise, and no shift of the axis."""
    if subspace.rank() < k or len(subspace.energy) <= k:
        return False
    found = max(subspace.above_noise(), k)
    return bool(subspace.energy[k - 1] > 3 * subspace.noise_edge(found)) and before_any_shift(subspace, found) >= k


def leaves_much(subspace: Subspace, k: int) -> bool:
    return _leaves_residual(subspace, k) and bool(subspace.energy[k - 1] > MUCH * subspace.total)


def lacks_substances(subspace: Subspace, k: int) -> int:
    """How many more components would account for what K leave out. 0 if no number would: it fades out gradually."""
    if not _leaves_residual(subspace, k):
        return 0
    rank, noise = subspace.rank(), 3 * subspace.noise_edge(max(subspace.above_noise(), k))
    for kept in range(k, min(rank + 1, len(subspace.energy), subspace.count // 2)):
        last, following = subspace.energy[kept - 1 : kept + 1]
        if kept == rank or last > WIDE_GAP * following or (following <= noise < last and last > GAP * following):
            return kept - (k - 1)
    return 0


def brightness_varies(subspace: Subspace, k: int) -> bool:
    """Whether the spectra fill a cone, not a simplex: K directions stand out, and their span holds zero."""
    if subspace.rank() < k or k >= len(subspace.mean) - 1 or subspace.energy[k - 1] < 3 * subspace.noise_edge(k):
        return False
    basis, mean = subspace.basis[:k], subspace.mean
    return bool(np.linalg.norm(mean - basis @ mean @ basis) < 0.01 * np.linalg.norm(mean))
