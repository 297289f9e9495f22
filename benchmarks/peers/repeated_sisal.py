"""The paper's baseline: SISAL run again at every spectrum, on all spectra so far, from its last answer."""

import time

import numpy as np

from ossmf.core.arrays import Array
from ossmf.core.solvers.job import SimplexJob
from ossmf.core.solvers.sisal import Sisal

from .offline import principal_frame

N_POSITIONS = 10
RUN_LENGTH = 25


def sisal(spectra: Array, k: int) -> Array:
    """Return the components of these spectra, from the best of several cold starts."""
    frame = principal_frame(spectra, k)
    return frame.spectra(np.linalg.inv(SimplexJob(Sisal(), frame.points(spectra), None, True).run()).T)


def rerun_seconds(spectra: Array, k: int) -> tuple[float, float]:
    """Return the CPU time per spectrum of the warm solve, and of projecting the spectra so far.

    Both are means over runs of consecutive spectra at evenly spaced positions. The subspace comes free and stands
    still during a run, so each solve starts from the answer for one spectrum fewer: the baseline at its best.
    """
    frame, solver, unmixing = principal_frame(spectra, k), Sisal(), None
    points, solving, projecting = frame.points(spectra), 0.0, 0.0
    for position in range(N_POSITIONS):
        first = int((position + 0.5) / N_POSITIONS * len(spectra)) - RUN_LENGTH // 2
        unmixing = SimplexJob(solver, points[:first], unmixing, False).run()
        began = time.process_time()
        for count in range(first + 1, first + RUN_LENGTH + 1):
            unmixing = solver.solve(points[:count], unmixing)
        solved = time.process_time()
        for count in range(first + 1, first + RUN_LENGTH + 1):
            frame.points(spectra[:count])
        solving, projecting = solving + solved - began, projecting + time.process_time() - solved
    return solving / (N_POSITIONS * RUN_LENGTH), projecting / (N_POSITIONS * RUN_LENGTH)
