"""What the subspace's energies say about the number of components."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..settings import MAX_COMPONENTS
from .pca import Subspace

MOST_WITHOUT_GAP = 12  # directions; where there are more and they fade out gradually, they are variability
MOST_WHEN_FADING = 7
SPARE_DIRECTIONS = 7  # kept beyond the frame's, in which a new substance can grow and the residual be judged
FEWEST_UNDER_AUTO = 16


@dataclass
class Dimension:
    """How many components the subspace is taken to hold, and whether they leave anything out."""

    auto: bool
    unexplained: int = 0  # spectra that have shown a residual, for as long as there has been one

    def directions_to_keep(self, subspace: Subspace, k: int) -> int:
        if not self.auto:
            return k - 1 + SPARE_DIRECTIONS
        needed = max(k - 1, min(subspace.above_noise(), MAX_COMPONENTS))
        return max(needed + SPARE_DIRECTIONS, FEWEST_UNDER_AUTO)

    def review(self, subspace: Subspace, block: Array, k: int, band_noise: Array, normalized: bool) -> int:
        """K, now that the subspace has absorbed this block."""
        if self.auto:
            return choose_k(subspace, band_noise, normalized, current=k)
        self.unexplained = self.unexplained + off_plane(subspace, k, block) if leaves_residual(subspace, k) else 0
        return k


def choose_k(subspace: Subspace, band_noise: Array, normalized: bool, current: int) -> int:
    """`current`, unless both a strict and a lenient reading of the energies disagree with it."""
    # A direction through noisy bands has more to beat. Dividing by a noisy sum adds noise along the mean.
    uneven = band_noise / band_noise.mean()
    loudness = (subspace.basis - normalized * (subspace.basis @ subspace.mean)[:, None]) ** 2 @ uneven
    low, high = sorted(_directions(subspace, uneven, loudness, strictness) + 1 for strictness in (1.25, 0.8))
    return max(min(max(current, low), high, MAX_COMPONENTS), 2)


def _directions(subspace: Subspace, uneven: Array, loudness: Array, strictness: float) -> int:
    """Those above the noise where they end clearly; otherwise, those that hold 99% of the signal."""
    found = subspace.above_noise()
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


def leaves_residual(subspace: Subspace, k: int) -> bool:
    """Whether the first direction that K components leave out is well above the noise, and large or distinct."""
    if subspace.rank() < k or len(subspace.energy) <= k:
        return False
    left_out, following = subspace.energy[k - 1 : k + 1]
    notable = left_out > 0.01 * subspace.total or left_out > 5 * following or subspace.rank() == k
    if not notable:  # perhaps several are missing, and the gap lies further on
        later = subspace.energy[k - 1 : subspace.rank() + 1]
        notable = bool((later[:-1] > 8 * later[1:]).any())
    return bool(notable and left_out > 3 * subspace.noise_edge(max(subspace.above_noise(), k)))


def off_plane(subspace: Subspace, k: int, block: Array) -> int:
    """How many spectra lie beyond the noise along the first direction that K components leave out."""
    scores = (block - subspace.mean) @ subspace.basis[k - 1]
    return int((scores**2 > 16 * subspace.noise_variance(max(subspace.above_noise(), k))).sum())


def brightness_varies(subspace: Subspace, k: int) -> bool:
    """Whether the spectra fill a cone, not a simplex: K directions stand out, and their span holds zero."""
    if subspace.rank() < k or k >= len(subspace.mean) - 1 or subspace.energy[k - 1] < 3 * subspace.noise_edge(k):
        return False
    basis, mean = subspace.basis[:k], subspace.mean
    return bool(np.linalg.norm(mean - basis @ mean @ basis) < 0.01 * np.linalg.norm(mean))
