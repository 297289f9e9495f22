"""Choose the spectra that are embedded in a report: all of them, or as many as it has room for."""

from typing import NamedTuple

import numpy as np

from ossmf.core.arrays import Array
from ossmf.core.stream.position_hash import position_hash
from ossmf.wire.messages import Logged

MAX_REPORT_BYTES = 10_000_000
# This many spectra are embedded even if the figures leave no room.
MIN_EMBEDDED_SPECTRA = 20
# This share of the room goes to the spectra that fit worst, since those are the ones that people ask about.
WORST_FIT_SHARE = 0.1


class _CandidateSpectrum(NamedTuple):
    """A spectrum that may yet be chosen. Those with the lowest `hash` make up the random part of the choice."""

    position: int
    hash: float
    residual: float
    values: Array
    coords: Array
    label: str


class EmbeddedSpectra:
    """Keeps the spectra that fit worst and a random sample of the others, in bounded memory.

    The choice does not depend on how the spectra were sliced into blocks.
    """

    def __init__(self, *, bands: int, n_coords: int) -> None:
        self._n_coords = n_coords
        bytes_per_spectrum = 8 * bands // 3 + 100  # A band takes two bytes, which are written in base64.
        self._capacity = max(MAX_REPORT_BYTES // bytes_per_spectrum, MIN_EMBEDDED_SPECTRA)
        self._candidates: list[_CandidateSpectrum] = []
        # A new spectrum can be chosen only if its hash or its residual passes one of these thresholds.
        self._hash_threshold = np.inf
        self._residual_threshold = -np.inf

    def __len__(self) -> int:
        return min(len(self._candidates), self._capacity)

    def add(self, first: int, block: Logged, residuals: Array) -> None:
        """Add a block of spectra. `first` is the position of its first spectrum in the run."""
        hashes = position_hash(np.arange(first, first + len(residuals))).astype(float)
        residuals = np.nan_to_num(residuals, nan=-1)
        for row in np.flatnonzero((hashes <= self._hash_threshold) | (residuals > self._residual_threshold)).tolist():
            coords = np.full(self._n_coords, np.nan)
            if block.coords is not None:
                coords[: block.coords.shape[1]] = block.coords[row, : self._n_coords]
            candidate = _CandidateSpectrum(
                position=first + row,
                hash=hashes[row],
                residual=residuals[row],
                values=block.spectra[row].copy(),
                coords=coords,
                label=block.labels[row] if block.labels else "",
            )
            self._candidates.append(candidate)
        if len(self._candidates) > 2 * self._capacity:
            self._prune()

    def choose(self, count: int) -> tuple[Array, Logged]:
        """Choose `count` spectra, and return their positions and the spectra themselves in the run's order."""
        worst = {spectrum.position: spectrum for spectrum in self._worst_fitting(count)}
        others = [spectrum for spectrum in self._random_sample(count) if spectrum.position not in worst]
        chosen = sorted([*worst.values(), *others[: count - len(worst)]], key=lambda spectrum: spectrum.position)
        labels = [spectrum.label for spectrum in chosen]
        block = Logged(
            spectra=np.array([spectrum.values for spectrum in chosen]),
            coords=np.array([spectrum.coords for spectrum in chosen]),
            labels=labels if any(labels) else None,
        )
        return np.array([spectrum.position for spectrum in chosen]), block

    def _worst_fitting(self, count: int) -> list[_CandidateSpectrum]:
        """Return the worst-fitting spectra that belong in a choice of `count`."""
        worst_first = sorted(self._candidates, key=lambda spectrum: (-spectrum.residual, spectrum.position))
        return worst_first[: int(WORST_FIT_SHARE * count)]

    def _random_sample(self, count: int) -> list[_CandidateSpectrum]:
        return sorted(self._candidates, key=lambda spectrum: spectrum.hash)[:count]

    def _prune(self) -> None:
        """Drop the candidates that can no longer be chosen."""
        worst = self._worst_fitting(self._capacity)
        sampled = self._random_sample(self._capacity)
        self._hash_threshold = sampled[-1].hash
        self._residual_threshold = worst[-1].residual
        self._candidates = list({spectrum.position: spectrum for spectrum in worst + sampled}.values())
