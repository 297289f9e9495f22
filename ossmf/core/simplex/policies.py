"""How Algorithm 1 is run: as published, or as the default method runs it."""

import math

import numpy as np

from ossmf.core.arrays import Array
from ossmf.core.preprocessing.subspace_view import View
from ossmf.core.stream.blocks import LARGEST_BLOCK
from ossmf.core.stream.job_schedule import WARM_UP, Pace
from ossmf.core.stream.position_hash import position_hash
from ossmf.core.subspace.frame import Frame

from .relevant_set import RelevantSet


class Published:
    """One solve for each violation. What has been discarded is gone, and the relevant set has no limit."""

    lookahead = 32  # spectra projected at a time; at 15 dB, more would mostly be projected twice

    def pace(self, solver: str) -> Pace:
        return Pace(at_once=True, gathered=1, most_unsolved=0, warm_up_growth=3)

    def trim(self, relevant: RelevantSet, unmixing: Array | None) -> bool:
        """After a solve. Returns whether members had to go."""
        return False

    def starts_afresh(self, view: View, chosen_in: Frame, now: Frame, chosen_from: int, last: bool) -> bool:
        """Whether to take back earlier spectra. The relevant set was chosen from so many, in another frame."""
        return False


class Adaptive(Published):
    """Violations share a solve, the relevant set has a cap, and it starts afresh when the spectra drift."""

    lookahead = LARGEST_BLOCK
    # In standard deviations of the spectra. Below this, a fresh start changes the relevant set too little to matter.
    DRIFT = 0.2

    def pace(self, solver: str) -> Pace:
        # SISAL leaves dozens of spectra outside, so a dozen more move it little. Under hard constraints
        # violations are rare, and each one moves the simplex.
        gathered = 12 if solver == "sisal" else 1
        return Pace(at_once=False, gathered=gathered, most_unsolved=LARGEST_BLOCK, warm_up_growth=WARM_UP)

    def trim(self, relevant: RelevantSet, unmixing: Array | None) -> bool:
        """Those outside hold the simplex up; of the rest, a fair share will do."""
        cap = relevant_cap(relevant.points.shape[1])
        if len(relevant) <= cap:
            return False
        depth = np.zeros(len(relevant)) if unmixing is None else (relevant.points @ unmixing.T).min(axis=1)
        outside_first = np.lexsort([position_hash(relevant.positions), np.minimum(depth, 0)])
        relevant.keep(np.sort(outside_first[:cap]))
        return True

    def starts_afresh(self, view: View, chosen_in: Frame, now: Frame, chosen_from: int, last: bool) -> bool:
        if chosen_in.k != now.k:
            return True
        by_chance = 3 * math.sqrt(now.k / chosen_from)  # three standard errors of the mean, over k directions
        return view.drift(chosen_in, now) > by_chance + (0 if last else self.DRIFT)


def relevant_cap(k: int) -> int:
    """SISAL leaves about K^2 / 0.3 spectra outside, and this is over twice that."""
    return min(max(8 * k * k, 1024), 4096)
