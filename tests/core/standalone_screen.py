"""The screen on its own: fed as the model feeds it, but with no simplex to solve."""

from typing import NamedTuple

import numpy as np

from ossmf.core.screening.faults import FIRST_REJECTED
from ossmf.core.screening.screen import Screen
from ossmf.core.stream.blocks import block_size
from ossmf.core.subspace.component_count import SPARE_DIRECTIONS
from ossmf.core.subspace.incremental_pca import Subspace


class ScreenedSpectra(NamedTuple):
    screen: Screen
    faults: np.ndarray
    counting: list[bool]  # Whether the noise was taken for that of counting, after each block.


def screened(spectra, k, counts="auto", at_once=1024):
    spectra = np.array(spectra, float)
    screen, subspace = Screen.empty(spectra.shape[1], counts), Subspace.empty(spectra.shape[1])
    run, position = ScreenedSpectra(screen, np.zeros(len(spectra), int), []), 0
    while position < len(spectra):
        block = {}
        while position < len(spectra) and (room := block_size(subspace.count) - len(block)):
            end = min(position + (min(room, at_once) if screen.is_ready else room), len(spectra))
            rows, position = list(range(position, end)), end
            if not screen.is_ready:  # The first spectra are judged together.
                rows, block = [*block, *rows], {}
            cleaned, run.faults[rows] = screen.apply(spectra[rows])
            block |= {row: kept for row, kept in zip(rows, cleaned, strict=True) if run.faults[row] < FIRST_REJECTED}
        if block:
            usable = np.array(list(block.values()))
            subspace.absorb(usable, rank=k - 1 + SPARE_DIRECTIONS, n_protected=k - 1)
            screen.learn(usable, np.ones(len(usable)), subspace)
            run.counting.append(screen.has_counting_noise)
    return run
