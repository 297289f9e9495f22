"""The spectra that a report holds: all of them, or as many as it has room for."""

from typing import NamedTuple

import numpy as np

from ossmf.core.arrays import Array
from ossmf.core.stream.position_hash import position_hash
from ossmf.wire.messages import Logged

REPORT_BYTES = 10_000_000
FEWEST = 20  # even if the figures leave no room
WORST_SHARE = 0.1  # of the room goes to the spectra that fit worst, since those are the ones that people ask about


class _Spectrum(NamedTuple):
    number: int
    lot: float
    residual: float
    values: Array
    coords: Array
    label: str


class Held:
    """In bounded memory. The choice does not depend on how the spectra were sliced into blocks."""

    def __init__(self, *, bands: int, n_coords: int) -> None:
        self._n_coords = n_coords
        self._most = max(REPORT_BYTES // (8 * bands // 3 + 100), FEWEST)  # two bytes a band, in base64
        self._spectra: list[_Spectrum] = []
        self._highest_lot, self._least_residual = np.inf, -np.inf  # of any use to a newcomer

    def __len__(self) -> int:
        return min(len(self._spectra), self._most)

    def add(self, first: int, block: Logged, residuals: Array) -> None:
        lots = position_hash(np.arange(first, first + len(residuals))).astype(float)
        residuals = np.nan_to_num(residuals, nan=-1)
        for row in np.flatnonzero((lots <= self._highest_lot) | (residuals > self._least_residual)).tolist():
            coords = np.full(self._n_coords, np.nan)
            if block.coords is not None:
                coords[: block.coords.shape[1]] = block.coords[row, : self._n_coords]
            spectrum = _Spectrum(
                number=first + row,
                lot=lots[row],
                residual=residuals[row],
                values=block.spectra[row].copy(),
                coords=coords,
                label=block.labels[row] if block.labels else "",
            )
            self._spectra.append(spectrum)
        if len(self._spectra) > 2 * self._most:
            self._thin()

    def choose(self, count: int) -> tuple[Array, Logged]:
        """So many of them in order, and their numbers."""
        worst = {one.number: one for one in self._worst(count)}
        drawn = [one for one in self._drawn(count) if one.number not in worst][: count - len(worst)]
        chosen = sorted([*worst.values(), *drawn], key=lambda one: one.number)
        labels = [one.label for one in chosen]
        block = Logged(
            spectra=np.array([one.values for one in chosen]),
            coords=np.array([one.coords for one in chosen]),
            labels=labels if any(labels) else None,
        )
        return np.array([one.number for one in chosen]), block

    def _worst(self, count: int) -> list[_Spectrum]:
        return sorted(self._spectra, key=lambda one: (-one.residual, one.number))[: int(WORST_SHARE * count)]

    def _drawn(self, count: int) -> list[_Spectrum]:
        return sorted(self._spectra, key=lambda one: one.lot)[:count]

    def _thin(self) -> None:
        worst, drawn = self._worst(self._most), self._drawn(self._most)
        self._highest_lot, self._least_residual = drawn[-1].lot, worst[-1].residual
        self._spectra = list({one.number: one for one in worst + drawn}.values())
