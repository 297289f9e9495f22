"""Block-incremental PCA, at a cost linear in the bands."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import qr

from ossmf.core.arrays import Array
from ossmf.core.kernels.jit import kernel, read_only
from ossmf.core.kernels.projection import products

from .deferred_blocks import Backlog, stands_out

# A direction this much weaker in variance than the first is float32 rounding, not variety.
RANK_TOLERANCE = 1e-12
MOST_DEFERRED = 0.25  # of any direction's energy: as much as a block may add while the stream is young


def orthonormal(rows: Array) -> Array:
    """Orthonormal rows whose first i span the first i of `rows`, for each i."""
    return np.asarray(qr(rows.T, mode="economic", check_finite=False)[0].T)


@kernel
def _centred(block: Array, centre: Array, weights: Array) -> tuple[Array, Array]:
    """The rows about `centre`, times the roots of their weights, and their squared lengths."""
    rows, lengths = np.empty_like(block), np.empty(len(block))
    for n in range(len(block)):
        root, total = np.sqrt(weights[n]), 0.0
        for b in range(len(centre)):
            rows[n, b] = (block[n, b] - centre[b]) * root
            total += rows[n, b] * rows[n, b]
        lengths[n] = total
    return rows, lengths


@dataclass
class Subspace:
    """The mean, and the scatter matrix as `basis' diag(energy) basis` plus an even floor elsewhere.

    Without the floor, directions that hold only old noise would outweigh a substance that arrives late.
    """

    count: int
    weight: float  # the count, less whatever spectra were weighted down
    mean: Array  # (bands,)
    basis: Array  # (rank, bands), orthonormal rows, strongest first
    energy: Array  # (rank,), sums of squares along the basis
    total: float  # sum of squares along every direction
    backlog: Backlog | None = None  # which none of the above includes

    @classmethod
    def empty(cls, bands: int) -> "Subspace":
        return cls(count=0, weight=0.0, mean=np.zeros(bands), basis=np.zeros((0, bands)), energy=np.zeros(0), total=0.0)

    def absorb(self, block: Array, rank: int, weights: Array | None = None, guarded: int = 0) -> None:
        """Take in any backlog and a block, with weights of at most 1, and keep the `rank` strongest directions.

        No stray spectrum gets enough weight to displace one of the first `guarded` directions alone.
        """
        self.catch_up()
        if not len(block):
            return
        known, floor = len(self.basis), self.floor
        # Centring on this point makes rows' rows the exact increase of the scatter about the moving mean.
        weights = np.ones(len(block)) if weights is None else weights
        added = float(weights.sum())
        centre = weights @ block / added
        shift = centre - self.mean
        origin = centre - np.sqrt(self.weight / (self.weight + added)) * shift
        rows, lengths = _centred(read_only(block), origin, weights)
        along = (self.basis @ rows.T).T
        if 0 < guarded <= known:
            outside = lengths - np.einsum("ij,ij->i", along, along)
            limit = max(0.1 * self.energy[guarded - 1], 50 * np.sort(outside)[-min(3, len(rows))], 1e-9 * lengths.max())
            for row in np.flatnonzero(outside > limit):
                for values, power in (rows, 0.5), (along, 0.5), (lengths, 1):
                    values[row] *= (limit / outside[row]) ** power
        trial = self._trial_directions(rows, lengths, along, rank)
        scores = np.hstack([along, (trial @ rows.T).T])
        scatter = scores.T @ scores + np.diag(np.r_[self.energy, np.full(len(trial), floor)])
        self._turn(scatter, trial, rank)
        self.total += float(lengths.sum())
        self.count += len(block)
        self.weight += added
        self.mean = self.mean + shift * (added / self.weight)

    def deferred(self, block: Array, weights: Array | None = None) -> Backlog | None:
        """The backlog with this block in it; or None if that would hold news, and so the block must be absorbed."""
        bands, rank = len(self.mean), len(self.basis)
        if not self.total > 0:
            return None
        backlog, left = Backlog.of(
            block,
            weights=np.ones(len(block)) if weights is None else weights,
            mean=self.mean,
            basis=self.basis,
            spread=math.sqrt(self.total / self.weight),
            outside=1 - self.energy.sum() / self.total,
        )
        noise = self.noise_variance(self.above_noise())
        if stands_out(left, usual=(bands - rank) * noise, rounding=RANK_TOLERANCE * self.total / self.count):
            return None
        backlog = self.backlog + backlog if self.backlog else backlog
        inside = np.einsum("ib,ib->i", backlog.cross, self.basis)
        values = backlog.count * (bands - rank)
        surprise = abs(backlog.total - inside.sum() - values * noise) - 4 * math.sqrt(2 * values) * noise
        limits = MOST_DEFERRED * np.maximum(self.energy, RANK_TOLERANCE * self.total)
        return backlog if (inside <= limits).all() and surprise <= limits[-1] else None

    def catch_up(self) -> None:
        """Turn for the backlog. It has shown nothing but the floor outside the basis, so its products there will do."""
        if (backlog := self.backlog) is None:
            return
        rank, weight = len(self.basis), self.weight + backlog.weight
        cross = backlog.cross - np.outer(self.basis @ backlog.sums, backlog.sums) / weight
        trial = orthonormal(np.vstack([self.basis, cross]))[rank:]
        inside, across = np.diag(self.energy) + cross @ self.basis.T, cross @ trial.T
        self.total += backlog.total - float(backlog.sums @ backlog.sums) / weight
        floor = max(self.total - np.trace(inside), 0) / max(len(self.mean) - rank, 1)
        self._turn(np.block([[inside, across], [across.T, floor * np.eye(len(trial))]]), trial, rank)
        self.count += backlog.count
        self.weight, self.mean, self.backlog = weight, self.mean + backlog.sums / weight, None

    def _turn(self, scatter: Array, trial: Array, rank: int) -> None:
        """To the strongest directions of a scatter matrix over the basis and these."""
        energy, rotation = np.linalg.eigh(scatter)
        self.basis = rotation[:, ::-1][:, :rank].T @ np.vstack([self.basis, trial])
        self.energy = np.maximum(energy[::-1][:rank], 0)

    def _trial_directions(self, rows: Array, lengths: Array, along: Array, rank: int) -> Array:
        """Orthonormal directions outside the basis in which the block would turn it or add to it."""
        # A first block of exact replicates may give probes that are all the same.
        if len(rows) <= 2 * rank or (not len(self.basis) and len(np.unique(lengths)) < len(rows)):
            wanted = rows
        else:
            # One power step from the basis, and one from the spectra that it explains worst.
            count = max(4, rank - len(self.basis))
            worst = np.argpartition(np.einsum("ij,ij->i", along, along) - lengths, count)[:count]
            probes = rows[worst] - along[worst] @ self.basis
            wanted = np.vstack([along.T, products(rows, np.zeros(rows.shape[1]), probes).T]) @ rows
        # Householder QR stays orthonormal even where the wanted directions add nothing new.
        return orthonormal(np.vstack([self.basis, wanted]))[len(self.basis) :]

    @property
    def floor(self) -> float:
        """The energy in each direction outside the basis."""
        outside = len(self.mean) - len(self.basis)
        return max(self.total - self.energy.sum(), 0) / outside if outside > 0 else 0.0

    def without(self, rows: Array) -> "Subspace":
        """As if the spectra had had these orthonormal directions projected out."""
        if not len(rows):
            return self
        excess = np.sqrt(np.maximum(self.energy - self.floor, 0))[:, None] * self.basis
        return self._spanned_by(excess - excess @ rows.T @ rows, mean=self.mean - self.mean @ rows.T @ rows)

    def about_zero(self) -> "Subspace":
        """The scatter about zero instead of the mean. It has one more direction, and the first is near the mean's."""
        excess = np.sqrt(np.maximum(self.energy - self.floor, 0))[:, None] * self.basis
        return self._spanned_by(np.vstack([excess, np.sqrt(self.weight) * self.mean]), self.mean)

    def after_first(self) -> "Subspace":
        total = self.floor * (len(self.mean) - len(self.basis) + 1) + float(self.energy[1:].sum())
        return replace(self, basis=self.basis[1:], energy=self.energy[1:], total=total)

    def _spanned_by(self, excess: Array, mean: Array) -> "Subspace":
        """Whose scatter is `excess' excess` above this one's floor."""
        _, lengths, basis = np.linalg.svd(excess, full_matrices=False)
        total = float(lengths @ lengths) + self.floor * len(mean)
        return replace(self, mean=mean, basis=basis, energy=lengths**2 + self.floor, total=total)

    def noise_variance(self, directions: int) -> float:
        """Per band, from what the leading `directions` leave unexplained."""
        freedom = max(self.count - 1 - directions, 0) * (len(self.mean) - directions)
        return max(self.total - float(self.energy[:directions].sum()), 0) / freedom if freedom > 0 else 0.0

    def rank(self) -> int:
        """How many directions hold more than rounding error."""
        size = self.weight * float(self.mean @ self.mean)
        limit = RANK_TOLERANCE * self.total + RANK_TOLERANCE**2 * size
        return int((self.energy > limit).sum())

    def noise_edge(self, directions: int) -> float:
        """More energy than white noise gives any direction, if the leading `directions` hold the signal."""
        return self._edge_of_unit_noise() * self.noise_variance(directions)

    def above_noise(self, most: int | None = None) -> int:
        """How many directions, up to `most`, are stronger than white noise would make them."""
        found = self.rank() if most is None else min(self.rank(), most)
        if most is None:  # judging the noise takes some directions to spare
            found = min(found, self.count // 2, len(self.mean) - 1)
        total, bands, edge, last = self.total, len(self.mean), self._edge_of_unit_noise(), 0
        for directions, energy in enumerate(self.energy[:found].tolist(), 1):  # quicker than NumPy for so few
            total -= energy
            freedom = max(self.count - 1 - directions, 0) * (bands - directions)
            if energy * max(freedom, 1) > edge * max(total, 0) * (freedom > 0):
                last = directions
        return last

    def above_uneven_noise(self, found: int, variances: Array) -> int:
        """Of the first `found` directions, how many beat noise that has these variances in the bands.

        A direction through loud bands has the Marchenko-Pastur edge of their noise to beat, as if all the noise were
        in bands that loud.
        """
        along = self.basis[:found] ** 2 @ variances
        edges = (np.sqrt(along * self.count) + np.sqrt(variances.sum())) ** 2
        return int(np.flatnonzero(self.energy[:found] > edges).max(initial=-1)) + 1

    def _edge_of_unit_noise(self) -> float:
        """Marchenko and Pastur's, with a margin for chance."""
        return 1.02 * (math.sqrt(self.count) + math.sqrt(len(self.mean)) + 2) ** 2
