"""Algorithm 1's state, Q and V, in a frame that moves between blocks."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ossmf.core.arrays import Array
from ossmf.core.comparison import best_order
from ossmf.core.preprocessing.subspace_view import View
from ossmf.core.settings.validation import Settings
from ossmf.core.solvers.hard_constraints import supports
from ossmf.core.solvers.initialization import is_sound
from ossmf.core.solvers.job import SOLVERS, SimplexJob
from ossmf.core.stream.blocks import LARGEST_BLOCK
from ossmf.core.stream.job_schedule import WARM_UP, Pace, SolveSchedule
from ossmf.core.stream.uniform_sample import Sample
from ossmf.core.subspace.frame import Frame
from ossmf.core.subspace.incremental_pca import Subspace

from . import algorithm
from .policies import Published
from .relevant_set import RelevantSet

MOST_WHILE_STEADY = 0.5  # of a block that violates. At K=32 a third does so by noise alone, and at K=7 a hundredth


@dataclass(frozen=True)
class Mark:
    """Where the tracker stood when a solve began."""

    frame: Frame
    position: int
    violations: int
    explore: bool


@dataclass
class Tracker:
    settings: Settings
    policy: Published
    relevant: RelevantSet
    schedule: SolveSchedule = field(default_factory=SolveSchedule)
    position: int = 0  # spectra taken so far
    frame: Frame | None = None  # None while the spectra show too little variety
    chosen_in: Frame | None = None  # the frame when the relevant set last started afresh
    vertices: Array | None = None  # (K, bands), from the last good solve
    unmixing: Array | None = None  # Q in the current frame
    capped: bool = False  # the last solve left more relevant spectra than the cap
    n_solves: int = 0
    failure: str | None = None  # why the latest solve failed

    @property
    def k(self) -> int:
        return int(self.relevant.points.shape[1])

    @cached_property
    def pace(self) -> Pace:
        return self.policy.pace(self.settings.solver)

    def take(self, spectra: Array) -> int:
        """Check float64 spectra, until the policy calls for a solve. Returns how many were checked."""
        points = self.frame.points(spectra) if self.frame else np.zeros((len(spectra), self.k))
        if self.schedule.warming or self.unmixing is None:
            joins = np.ones(len(spectra), bool)
            self.schedule.unsolved += len(spectra)
        else:
            pace = self.pace
            joins, violations = algorithm.observe(
                points, V=self.relevant.points, Q=self.unmixing, settings=self.settings, stop_at_violation=pace.at_once
            )
            self.schedule.checked(violations, pace)
        rows = np.flatnonzero(joins)
        if len(rows):
            self.relevant.add(self.position + rows, points[rows])
        self.position += len(joins)
        return len(joins)

    def frame_for(self, view: View, k: int, sample: Sample) -> Frame | None:
        """The frame to move to: none, unless the spectra have the variety for it."""
        subspace = view.subspace
        if subspace.rank() >= k - 1 and (self.frame is not None or subspace.above_noise(k - 1)):
            return view.frame(k, sample)
        return None

    def has_drifted(self, view: View, frame: Frame, last: bool) -> bool:
        """Whether the policy wants earlier spectra reconsidered. `last` is for a block that a flush has ended."""
        if self.chosen_in is None:
            return False
        return self.policy.starts_afresh(view, self.chosen_in, frame, chosen_from=self.schedule.warm_until, last=last)

    def reconsider(self, positions: Array, spectra: Array) -> None:
        """Before `move`: have the next solve start afresh, with these earlier spectra relevant again."""
        self.relevant.merge(positions, spectra)
        self.schedule.start_afresh(self.position)

    def move(self, frame: Frame) -> None:
        """Once the subspace has absorbed a block, and the relevant set has stored it."""
        self.frame = frame
        self.relevant.move_to(self.frame)
        self._express_vertices()
        self.schedule.block_ended(self.position, self.pace, has_simplex=self.unmixing is not None)
        if self.schedule.warming:
            self.chosen_in = self.frame

    @property
    def may_stay(self) -> bool:
        """Whether the frame need not move at the end of a block. Many violations suggest that it should."""
        is_steady = self.schedule.unsolved < MOST_WHILE_STEADY * LARGEST_BLOCK
        return self.unmixing is not None and not self.schedule.warming and is_steady

    def stay(self, block: Array, first: int) -> None:
        """In place of `move`, for a block that is deferred."""
        self.relevant.note(block, first=first)
        self.schedule.block_ended(self.position, self.pace, has_simplex=True)

    def keep_waiting(self, subspace: Subspace) -> None:
        """In place of `move`: hold on to the spectra at both ends of each direction, so that memory stays bounded."""
        if len(self.relevant) > WARM_UP:
            scores = (self.relevant.spectra - subspace.mean) @ subspace.basis.T
            ranks = scores.argsort(axis=0).argsort(axis=0)
            depth = np.minimum(ranks, len(ranks) - 1 - ranks).min(axis=1)
            self.relevant.keep(np.sort(depth.argsort(kind="stable")[:WARM_UP]))
        self.schedule.postpone(self.position, held=len(self.relevant))

    def _express_vertices(self) -> None:
        if self.frame is None or self.vertices is None:
            return
        corners = self.frame.points(self.vertices)
        usable = len(corners) == self.k and is_sound(corners)
        self.unmixing = np.ascontiguousarray(np.linalg.inv(corners.T)) if usable else None
        if self.unmixing is None:  # K has changed, or the subspace has turned until the simplex lies flat in it
            self.schedule.unsolved += 1

    def start_job(self) -> tuple[SimplexJob, Mark]:
        assert self.frame is not None
        explore = self.schedule.warming or self.unmixing is None
        job = SimplexJob(SOLVERS[self.settings.solver], self.relevant.points, start=self.unmixing, explore=explore)
        return job, Mark(self.frame, position=self.position, violations=self.schedule.unsolved, explore=explore)

    def end_job(self, mark: Mark, unmixing: Array | None, failure: str | None) -> None:
        """Adopt a job's answer; None, from a failed job, leaves the last good vertices."""
        self.schedule.solved(began_at=mark.position, violations=mark.violations, succeeded=unmixing is not None)
        self.failure = failure if unmixing is None else None
        if unmixing is not None:
            self._adopt(mark, unmixing)
            if self.unmixing is not None and not self.schedule.warming:
                self._thin(self.unmixing)
        self.capped = self.policy.trim(self.relevant, self.unmixing)

    def _adopt(self, mark: Mark, unmixing: Array) -> None:
        vertices = mark.frame.spectra(np.linalg.inv(unmixing).T)
        if mark.explore and self.vertices is not None:
            order = best_order(self.vertices, vertices)
            vertices, unmixing = vertices[order], unmixing[order]
        self.vertices, self.unmixing = vertices, unmixing
        self.n_solves += 1
        if mark.frame is not self.frame:
            self._express_vertices()

    def _thin(self, unmixing: Array) -> None:
        keep = algorithm.still_relevant(self.relevant.points, unmixing, self.settings)
        if self.settings.solver != "sisal":
            keep |= supports(self.relevant.points, unmixing)
        self.relevant.keep(keep)
