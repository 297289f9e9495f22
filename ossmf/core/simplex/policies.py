"""The two ways to run Algorithm 1: as it was published, and as the default method runs it."""

import math

import numpy as np

from ossmf.core.arrays import Array
from ossmf.core.preprocessing.subspace_view import SubspaceView
from ossmf.core.solvers.interface import Solver
from ossmf.core.stream.blocks import LARGEST_BLOCK
from ossmf.core.stream.job_schedule import WARM_UP, SolveRules
from ossmf.core.stream.position_hash import position_hash
from ossmf.core.subspace.frame import Frame

from .relevant_set import RelevantSet


class PaperPolicy:
    """Each violation gets its own solve. A discarded spectrum never returns, and the relevant set has no cap."""

    # This many spectra are projected at a time. At 15 dB, any more would mostly be projected twice.
    lookahead = 32

    def solve_rules(self, solver: Solver) -> SolveRules:
        return SolveRules(solves_each_violation=True, violations_per_solve=1, max_unsolved=0, warm_up_growth=3)

    def apply_cap(self, relevant: RelevantSet, unmixing: Array | None) -> bool:
        """Cut the relevant set down to its cap after a solve, and return whether any members were dropped."""
        return False

    def needs_restart(
        self, view: SubspaceView, restart_frame: Frame, frame: Frame, n_spectra: int, is_last: bool
    ) -> bool:
        """Return whether the relevant set should be chosen again, with earlier spectra taken back.

        It was last chosen from `n_spectra` spectra in `restart_frame`. `is_last` marks a block that a flush has ended.
        """
        return False


class AdaptivePolicy(PaperPolicy):
    """Violations share a solve, and the relevant set has a cap and is chosen again when the spectra drift."""

    lookahead = LARGEST_BLOCK
    # This is in standard deviations of the spectra. After less drift, a restart changes the relevant set too little.
    MIN_DRIFT = 0.2

    def solve_rules(self, solver: Solver) -> SolveRules:
        # Under hard constraints violations are rare, and each one moves the simplex. A solver without them, such as
        # SISAL, leaves dozens of spectra outside, so a dozen more move it little.
        return SolveRules(
            solves_each_violation=False,
            violations_per_solve=1 if solver.has_hard_constraints else 12,
            max_unsolved=LARGEST_BLOCK,
            warm_up_growth=WARM_UP,
        )

    def apply_cap(self, relevant: RelevantSet, unmixing: Array | None) -> bool:
        """Keep the members outside the simplex first, since they fix its facets, and then a uniform sample."""
        cap = relevant_cap(relevant.points.shape[1])
        if len(relevant) <= cap:
            return False
        min_abundance = np.zeros(len(relevant)) if unmixing is None else (relevant.points @ unmixing.T).min(axis=1)
        outside_first = np.lexsort([position_hash(relevant.positions), np.minimum(min_abundance, 0)])
        relevant.keep(np.sort(outside_first[:cap]))
        return True

    def needs_restart(
        self, view: SubspaceView, restart_frame: Frame, frame: Frame, n_spectra: int, is_last: bool
    ) -> bool:
        if restart_frame.k != frame.k:
            return True
        by_chance = 3 * math.sqrt(frame.k / n_spectra)  # This is three standard errors of the mean, over K directions.
        return view.drift(restart_frame, frame) > by_chance + (0 if is_last else self.MIN_DRIFT)


def relevant_cap(k: int) -> int:
    """Return the cap on the relevant set. SISAL leaves about K^2 / 0.3 spectra outside, and this is over twice that."""
    return min(max(8 * k * k, 1024), 4096)
