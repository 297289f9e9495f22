"""Which job is due, and when. These classes see only counts of spectra: no arrays and no clocks."""

from dataclasses import dataclass
from typing import NamedTuple

# For this many spectra, all are kept and each solve also tries fresh starts: the checks discard spectra
# for good, so they must not begin from a simplex in the wrong local minimum.
WARM_UP = 500
# Refinement falls due when the stream has grown by this factor. The schedule serves only a worker that never catches
# up, to which the second comes within a second. As an extra, it follows each block.
SCHEDULED_GROWTH, EXTRA_GROWTH = 24.0, 1.25
EXTRA_SHIFT = 0.1  # in abundance: a vertex that has moved this far is plain to see in a map


class Pace(NamedTuple):
    at_once: bool  # each violation makes a solve due, and no other solve is ever run
    gathered: int  # violations that make a solve due at the end of a block
    most_unsolved: int  # checking pauses when so many wait for a solve that is due
    warm_up_growth: int  # of the stream, between solves of the warm-up. Those only fix the components' order


@dataclass
class SolveSchedule:
    unsolved: int = 0  # violations that no finished solve has seen
    due: bool = False
    framed_at: int = 0  # the position in the stream at which a block last ended
    warming: bool = True
    warm_until: int = WARM_UP

    def wants_solve(self, pace: Pace, eager: bool) -> bool:
        """An `eager` caller has time to spare, and gets a solve for any violation."""
        return self.due or (eager and not pace.at_once and self.unsolved > 0)

    def is_blocking(self, pace: Pace) -> bool:
        return self.due and self.unsolved >= pace.most_unsolved

    def checked(self, violations: int, pace: Pace) -> None:
        self.unsolved += violations
        self.due |= pace.at_once and violations > 0

    def block_ended(self, position: int, pace: Pace, has_simplex: bool) -> None:
        self.framed_at = position
        if self.warming:
            solved_at = position - self.unsolved  # since every spectrum counts as a violation
            is_worthwhile = position >= min(self.warm_until, pace.warm_up_growth * solved_at)
        else:
            is_worthwhile = self.unsolved >= pace.gathered
        self.due = self.unsolved > 0 and (is_worthwhile or not has_simplex)

    def postpone(self, position: int, held: int) -> None:
        """There is no frame yet, so the warm-up has yet to begin."""
        self.warm_until, self.unsolved = position + WARM_UP, held

    def start_afresh(self, position: int) -> None:
        self.warming, self.warm_until = True, max(self.warm_until, position)
        self.unsolved += 1

    def flush(self) -> None:
        self.due = self.unsolved > 0

    def solved(self, began_at: int, violations: int, succeeded: bool) -> None:
        self.unsolved -= violations
        self.due &= self.unsolved > 0 and self.framed_at > began_at
        if succeeded and began_at >= self.warm_until:
            self.warming = False


class Turn(NamedTuple):
    """One refinement. A later turn is greater, and at one count a thorough one is."""

    absorbed: int  # spectra in the subspace when it began
    thorough: bool


@dataclass
class RefinementSchedule:
    refined_at: int = 0  # spectra absorbed at the last refinement ...
    polished_at: int = 0  # ... at the last thorough one that succeeded ...
    tried_at: int = 0  # ... at the last thorough one that was tried ...
    paused_at: int = 0  # ... and at the last pause
    polish: bool = False  # a flush has called for a thorough one
    shift: float = 0.0  # how far a vertex of the enclosing simplex has moved since the last, in abundance
    outdated: bool = False  # the last one was for another K or treatment
    previewed_at: int = 0  # spectra seen at the last preview
    stale: bool = False  # the last one was for spectra that have since been forgotten

    def is_due(self, absorbed: int) -> bool:
        grown = absorbed >= max(WARM_UP, SCHEDULED_GROWTH * self.refined_at)
        return self.polish or grown or ((self.outdated or self.stale) and absorbed > self.refined_at)

    def wants_extra(self, absorbed: int) -> bool:
        """Whether a refinement beyond the schedule is worth its while, to a caller who has the time."""
        if absorbed <= self.tried_at:
            return False
        return absorbed >= EXTRA_GROWTH * self.tried_at or self.shift > EXTRA_SHIFT or self.paused_at > self.tried_at

    def is_behind(self, position: int) -> bool:
        return self.polished_at < position

    def pass_over(self, absorbed: int) -> None:
        self.refined_at, self.stale = absorbed, False

    def forgot(self, absorbed: int, refine_every: int) -> None:
        """The components describe spectra that no longer count."""
        self.paused_at = absorbed
        self.stale = absorbed >= self.refined_at + refine_every

    def flush(self, absorbed: int, solve_is_due: bool) -> None:
        self.polish = solve_is_due or self.is_behind(absorbed)

    def is_overtaken(self, turn: Turn) -> bool:
        return turn < Turn(self.refined_at, thorough=self.polished_at == self.refined_at)

    def ended(self, turn: Turn, succeeded: bool, extra: bool) -> None:
        self.refined_at, self.stale = max(self.refined_at, turn.absorbed), False
        if not turn.thorough:
            return
        self.tried_at = max(self.tried_at, turn.absorbed)
        if succeeded:
            self.polished_at = max(self.polished_at, turn.absorbed)
        if not extra:
            self.polish = False
