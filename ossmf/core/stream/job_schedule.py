"""The schedules that say when a solve or a refinement is due. They see only counts of spectra, not arrays or clocks."""

from dataclasses import dataclass
from typing import NamedTuple

# For this many spectra, all are kept and each solve also tries cold starts. The checks discard spectra
# for good, so they must not begin from a simplex in the wrong local minimum.
WARM_UP = 500
# A refinement falls due when the stream has grown by this factor. The schedule serves only a worker that never catches
# up, and such a worker reaches the second refinement within a second.
SCHEDULED_GROWTH = 24.0
# An extra refinement is worthwhile when the stream has grown by this factor, so that one follows each block.
EXTRA_GROWTH = 1.25
EXTRA_SHIFT = 0.1  # A vertex that has moved this far, in abundance, is plain to see in a map.


class SolveRules(NamedTuple):
    """The rules by which violations make a solve due.

    Attributes
    ----------
    solves_each_violation
        Each violation makes a solve due at once, and no other solve is ever run.
    violations_per_solve
        This many violations make a solve due at the end of a block.
    max_unsolved
        Checking pauses when this many violations wait for a solve that is due.
    warm_up_growth
        The stream grows by this factor between the solves of the warm-up, which only fix the components' order.
    """

    solves_each_violation: bool
    violations_per_solve: int
    max_unsolved: int
    warm_up_growth: int


@dataclass
class SolveSchedule:
    """The schedule of solves.

    Attributes
    ----------
    n_unsolved
        This many violations have not been seen by a finished solve. In the warm-up, every spectrum counts as one.
    block_ended_at
        This is the position in the stream at which a block last ended.
    warm_up_end
        The warm-up ends with the first successful solve that begins at this position or later.
    """

    n_unsolved: int = 0
    is_due: bool = False
    block_ended_at: int = 0
    is_warming_up: bool = True
    warm_up_end: int = WARM_UP

    def wants_solve(self, rules: SolveRules, eager: bool) -> bool:
        """Return whether to solve now. An `eager` caller has time to spare, and gets a solve for any violation."""
        return self.is_due or (eager and not rules.solves_each_violation and self.n_unsolved > 0)

    def is_blocking(self, rules: SolveRules) -> bool:
        """Return whether checking must pause until a solve has finished."""
        return self.is_due and self.n_unsolved >= rules.max_unsolved

    def record_violations(self, violations: int, rules: SolveRules) -> None:
        self.n_unsolved += violations
        self.is_due |= rules.solves_each_violation and violations > 0

    def record_block_end(self, position: int, rules: SolveRules, has_simplex: bool) -> None:
        self.block_ended_at = position
        if self.is_warming_up:
            solved_at = position - self.n_unsolved  # This holds because every spectrum counts as a violation.
            is_worthwhile = position >= min(self.warm_up_end, rules.warm_up_growth * solved_at)
        else:
            is_worthwhile = self.n_unsolved >= rules.violations_per_solve
        self.is_due = self.n_unsolved > 0 and (is_worthwhile or not has_simplex)

    def postpone_warm_up(self, position: int, n_relevant: int) -> None:
        """Let the warm-up begin at this position, because there is no frame yet."""
        self.warm_up_end = position + WARM_UP
        self.n_unsolved = n_relevant

    def restart_warm_up(self, position: int) -> None:
        """Return to the warm-up, so that the next solve tries cold starts."""
        self.is_warming_up = True
        self.warm_up_end = max(self.warm_up_end, position)
        self.n_unsolved += 1

    def flush(self) -> None:
        """Make a solve due if any violation waits for one."""
        self.is_due = self.n_unsolved > 0

    def record_solve(self, began_at: int, violations: int, succeeded: bool) -> None:
        """Record the end of a solve that began at this position, and that saw this many violations."""
        self.n_unsolved -= violations
        self.is_due &= self.n_unsolved > 0 and self.block_ended_at > began_at
        if succeeded and began_at >= self.warm_up_end:
            self.is_warming_up = False


class RefinementStart(NamedTuple):
    """How many spectra had been absorbed when a refinement began, and whether it is a thorough one.

    A later start compares as greater. At the same count, a thorough one does.
    """

    n_absorbed: int
    thorough: bool


@dataclass
class RefinementSchedule:
    """The schedule of refinements.

    Attributes
    ----------
    refined_at
        This many spectra had been absorbed at the last refinement.
    thorough_succeeded_at, thorough_tried_at
        This many had been absorbed at the last thorough refinement that succeeded, and at the last that was tried.
    paused_at
        This many had been absorbed at the last pause.
    is_thorough_due
        A flush has called for a thorough refinement.
    vertex_shift
        A vertex of the enclosing simplex has moved this far since the last refinement, in abundance.
    is_outdated
        The last refinement was for another K or another preprocessing.
    previewed_at
        This many spectra had been seen at the last preview.
    covers_forgotten_spectra
        The last refinement was for spectra that have since been forgotten.
    """

    refined_at: int = 0
    thorough_succeeded_at: int = 0
    thorough_tried_at: int = 0
    paused_at: int = 0
    is_thorough_due: bool = False
    vertex_shift: float = 0.0
    is_outdated: bool = False
    previewed_at: int = 0
    covers_forgotten_spectra: bool = False

    def is_due(self, n_absorbed: int) -> bool:
        has_grown = n_absorbed >= max(WARM_UP, SCHEDULED_GROWTH * self.refined_at)
        needs_renewal = (self.is_outdated or self.covers_forgotten_spectra) and n_absorbed > self.refined_at
        return self.is_thorough_due or has_grown or needs_renewal

    def wants_extra(self, n_absorbed: int) -> bool:
        """Return whether a refinement beyond the schedule is worthwhile, to a caller who has the time."""
        if n_absorbed <= self.thorough_tried_at:
            return False
        has_grown = n_absorbed >= EXTRA_GROWTH * self.thorough_tried_at
        return has_grown or self.vertex_shift > EXTRA_SHIFT or self.paused_at > self.thorough_tried_at

    def is_behind(self, position: int) -> bool:
        """Return whether some spectra before this position are in no successful thorough refinement."""
        return self.thorough_succeeded_at < position

    def skip(self, n_absorbed: int) -> None:
        """Treat the scheduled refinement as done, without running it."""
        self.refined_at = n_absorbed
        self.covers_forgotten_spectra = False

    def record_forgetting(self, n_absorbed: int, refine_every: int) -> None:
        """Record that the components now describe spectra which no longer count."""
        self.paused_at = n_absorbed
        self.covers_forgotten_spectra = n_absorbed >= self.refined_at + refine_every

    def flush(self, n_absorbed: int, solve_is_due: bool) -> None:
        """Make a thorough refinement due, unless the last one is still up to date."""
        self.is_thorough_due = solve_is_due or self.is_behind(n_absorbed)

    def is_superseded(self, start: RefinementStart) -> bool:
        """Return whether a later or more thorough refinement has ended since this one began."""
        return start < RefinementStart(self.refined_at, thorough=self.thorough_succeeded_at == self.refined_at)

    def record_refinement(self, start: RefinementStart, succeeded: bool, extra: bool) -> None:
        """Record the end of a refinement. An `extra` one does not satisfy a flush."""
        self.refined_at = max(self.refined_at, start.n_absorbed)
        self.covers_forgotten_spectra = False
        if not start.thorough:
            return
        self.thorough_tried_at = max(self.thorough_tried_at, start.n_absorbed)
        if succeeded:
            self.thorough_succeeded_at = max(self.thorough_succeeded_at, start.n_absorbed)
        if not extra:
            self.is_thorough_due = False
