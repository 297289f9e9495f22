"""The state of Algorithm 1, which is the unmixing matrix Q and the relevant set V, in a frame that moves."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ossmf.core.accuracy_metrics import best_order
from ossmf.core.arrays import Array
from ossmf.core.preprocessing.subspace_view import SubspaceView
from ossmf.core.settings.validation import Settings
from ossmf.core.solvers.hard_constraints import find_nearest_to_facets
from ossmf.core.solvers.initialization import is_well_conditioned
from ossmf.core.solvers.interface import SOLVERS, Solver
from ossmf.core.solvers.job import SimplexJob
from ossmf.core.stream.blocks import LARGEST_BLOCK
from ossmf.core.stream.job_schedule import WARM_UP, SolveRules, SolveSchedule
from ossmf.core.stream.uniform_sample import UniformSample
from ossmf.core.subspace.frame import Frame
from ossmf.core.subspace.incremental_pca import Subspace

from . import algorithm
from .policies import PaperPolicy
from .relevant_set import RelevantSet

# In a steady stream, less than this share of a block violates. At K=32 a third does so by noise alone, and at K=7 a
# hundredth.
MAX_STEADY_VIOLATIONS = 0.5


@dataclass(frozen=True)
class SolveStart:
    """The tracker's state when a solve began. `violations` is the number that were then unsolved."""

    frame: Frame
    position: int
    violations: int
    tries_cold_starts: bool


@dataclass
class SimplexTracker:
    """The stage that checks spectra against the enclosing simplex, and keeps that up to date through solves.

    Attributes
    ----------
    position
        This many spectra have been checked so far.
    frame
        This is the current frame, which moves between blocks. It is None while the spectra show too little variety.
    restart_frame
        This was the frame at the end of the last warm-up, in which the relevant set was chosen.
    vertices
        These are the spectra at the vertices, (K, bands), from the last successful solve.
    unmixing
        This is Q in the current frame.
    is_capped
        The last solve left more relevant spectra than the cap.
    failure
        This says why the latest solve failed, if it did.
    """

    settings: Settings
    policy: PaperPolicy
    relevant: RelevantSet
    schedule: SolveSchedule = field(default_factory=SolveSchedule)
    position: int = 0
    frame: Frame | None = None
    restart_frame: Frame | None = None
    vertices: Array | None = None
    unmixing: Array | None = None
    is_capped: bool = False
    n_solves: int = 0
    failure: str | None = None

    @property
    def k(self) -> int:
        return int(self.relevant.points.shape[1])

    @property
    def solver(self) -> Solver:
        return SOLVERS[self.settings.solver]

    @cached_property
    def solve_rules(self) -> SolveRules:
        return self.policy.solve_rules(self.solver)

    def check_spectra(self, spectra: Array) -> int:
        """Check float64 spectra until the policy calls for a solve, and return how many were checked."""
        points = self.frame.points(spectra) if self.frame else np.zeros((len(spectra), self.k))
        if self.schedule.is_warming_up or self.unmixing is None:
            joins = np.ones(len(spectra), bool)
            self.schedule.n_unsolved += len(spectra)
        else:
            rules = self.solve_rules
            joins, violations = algorithm.observe(
                points,
                V=self.relevant.points,
                Q=self.unmixing,
                settings=self.settings,
                stop_at_violation=rules.solves_each_violation,
            )
            self.schedule.record_violations(violations, rules)
        rows = np.flatnonzero(joins)
        if len(rows):
            self.relevant.add(self.position + rows, points[rows])
        self.position += len(joins)
        return len(joins)

    def next_frame(self, view: SubspaceView, k: int, sample: UniformSample) -> Frame | None:
        """Return the frame to move to, or None if the spectra have too little variety for one."""
        subspace = view.subspace
        if subspace.rank() >= k - 1 and (self.frame is not None or subspace.count_above_noise(k - 1)):
            return view.frame(k, sample)
        return None

    def has_drifted(self, view: SubspaceView, frame: Frame, is_last: bool) -> bool:
        """Return whether the policy calls for a restart. `is_last` marks a block that a flush has ended."""
        if self.restart_frame is None:
            return False
        return self.policy.needs_restart(
            view, restart_frame=self.restart_frame, frame=frame, n_spectra=self.schedule.warm_up_end, is_last=is_last
        )

    def restart_with(self, positions: Array, spectra: Array) -> None:
        """Make these earlier spectra relevant again, and return to the warm-up. Call this before `move_to_frame`."""
        self.relevant.merge(positions, spectra)
        self.schedule.restart_warm_up(self.position)

    def move_to_frame(self, frame: Frame) -> None:
        """End a block in this frame, once the subspace has absorbed the block and the relevant set has stored it."""
        self.frame = frame
        self.relevant.move_to(self.frame)
        self._express_vertices_in_frame()
        self.schedule.record_block_end(self.position, self.solve_rules, has_simplex=self.unmixing is not None)
        if self.schedule.is_warming_up:
            self.restart_frame = self.frame

    @property
    def can_keep_frame(self) -> bool:
        """Whether the frame need not move at the end of a block. Many violations suggest that it should."""
        is_steady = self.schedule.n_unsolved < MAX_STEADY_VIOLATIONS * LARGEST_BLOCK
        return self.unmixing is not None and not self.schedule.is_warming_up and is_steady

    def keep_frame(self, block: Array, first: int) -> None:
        """End a deferred block, whose first position is `first`, without moving the frame."""
        self.relevant.store_deferred(block, first=first)
        self.schedule.record_block_end(self.position, self.solve_rules, has_simplex=True)

    def wait_for_frame(self, subspace: Subspace) -> None:
        """End a block while there is no frame. To bound the memory, keep the spectra at both ends of each direction."""
        if len(self.relevant) > WARM_UP:
            scores = (self.relevant.spectra - subspace.mean) @ subspace.basis.T
            ranks = scores.argsort(axis=0).argsort(axis=0)
            rank_from_end = np.minimum(ranks, len(ranks) - 1 - ranks).min(axis=1)
            self.relevant.keep(np.sort(rank_from_end.argsort(kind="stable")[:WARM_UP]))
        self.schedule.postpone_warm_up(self.position, n_relevant=len(self.relevant))

    def _express_vertices_in_frame(self) -> None:
        if self.frame is None or self.vertices is None:
            return
        points = self.frame.points(self.vertices)
        if len(points) == self.k and is_well_conditioned(points):
            self.unmixing = np.ascontiguousarray(np.linalg.inv(points.T))
        else:
            # K has changed, or the subspace has rotated until the simplex lies flat in it.
            self.unmixing = None
            self.schedule.n_unsolved += 1

    def start_job(self) -> tuple[SimplexJob, SolveStart]:
        """Return a solve on the relevant set, and the record that `end_job` needs. This changes nothing."""
        assert self.frame is not None
        tries_cold_starts = self.schedule.is_warming_up or self.unmixing is None
        job = SimplexJob(self.solver, self.relevant.points, start=self.unmixing, tries_cold_starts=tries_cold_starts)
        start = SolveStart(
            self.frame, position=self.position, violations=self.schedule.n_unsolved, tries_cold_starts=tries_cold_starts
        )
        return job, start

    def end_job(self, start: SolveStart, unmixing: Array | None, failure: str | None) -> None:
        """Adopt a job's result. A failed job gives None, which leaves the last good vertices in place."""
        self.schedule.record_solve(began_at=start.position, violations=start.violations, succeeded=unmixing is not None)
        self.failure = failure if unmixing is None else None
        if unmixing is not None:
            self._adopt(start, unmixing)
            if self.unmixing is not None and not self.schedule.is_warming_up:
                self._drop_irrelevant(self.unmixing)
        self.is_capped = self.policy.apply_cap(self.relevant, self.unmixing)

    def _adopt(self, start: SolveStart, unmixing: Array) -> None:
        vertices = start.frame.spectra(np.linalg.inv(unmixing).T)
        if start.tries_cold_starts and self.vertices is not None:
            order = best_order(self.vertices, vertices)
            vertices, unmixing = vertices[order], unmixing[order]
        self.vertices, self.unmixing = vertices, unmixing
        self.n_solves += 1
        if start.frame is not self.frame:
            self._express_vertices_in_frame()

    def _drop_irrelevant(self, unmixing: Array) -> None:
        is_kept = algorithm.still_relevant(self.relevant.points, unmixing, self.settings)
        if self.solver.has_hard_constraints:
            is_kept |= find_nearest_to_facets(self.relevant.points, unmixing)
        self.relevant.keep(is_kept)
