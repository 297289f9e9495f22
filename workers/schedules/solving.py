"""One run's jobs in the pool: at most one solve or trial, and one extra refinement beside it."""

import math
from concurrent.futures import BrokenExecutor
from dataclasses import dataclass

from ossmf.core.online.jobs import Job, Outcome, Ticket
from ossmf.core.online.model import Preview

from ..resource_errors import KilledError, LackError, lack_in
from .fault_isolation import Trial

JOB_ATTEMPTS = 3

Ending = Outcome | BaseException | None  # None is what a trial gives when it survives


@dataclass(frozen=True, kw_only=True)
class Solve:
    """An instruction: run this job in the pool, and report back under this lease."""

    lease: str
    job: Job | Preview | Trial
    ticket: Ticket | None = None  # what the model takes back with the outcome; a trial has none
    extra: bool = False  # nothing waits for it, so it should give way to others

    @property
    def is_quick(self) -> bool:
        return isinstance(self.job, Job) and self.job.is_quick


class Solving:
    def __init__(self, lease: str) -> None:
        self._lease = lease
        self.flight: Solve | None = None
        self.since = -math.inf  # when the solve in flight began
        self._attempts = 0
        self.extra: Solve | None = None
        self.extra_at = -math.inf  # when the latest extra began

    def start(self, job: Job, ticket: Ticket, now: float) -> Solve:
        self.flight = Solve(lease=self._lease, job=job, ticket=ticket)
        self.since, self._attempts = now, 1
        return self.flight

    def start_trial(self, trial: Trial) -> Solve:
        self.flight = Solve(lease=self._lease, job=trial)
        self._attempts = 1
        return self.flight

    def start_extra(self, job: Job | Preview, ticket: Ticket, now: float) -> Solve:
        self.extra = Solve(lease=self._lease, job=job, ticket=ticket, extra=True)
        self.extra_at = now
        return self.extra

    def awaits(self, solve: Solve) -> bool:
        return solve is self.flight or solve is self.extra

    def end(self, solve: Solve, ending: Ending) -> bool:
        """Returns False if it is to be run again: a pool may break through no fault of the job.

        Raises LackError if this worker cannot run it. An extra can be done without, and a trial has its control.
        """
        if solve.extra:
            self.extra = None
            return True
        if isinstance(ending, BrokenExecutor) and self._attempts < JOB_ATTEMPTS:
            self._attempts += 1
            return False
        if lack := lack_in(ending):
            raise LackError(lack)
        if isinstance(ending, KilledError) and solve.ticket:
            raise LackError(f"a solve's process died {JOB_ATTEMPTS} times, probably for lack of memory")
        self.flight, self.since = None, -math.inf
        return True


def as_outcome(ending: Ending) -> Outcome:
    return ending if isinstance(ending, Outcome) else Outcome(failure=str(ending) or type(ending).__name__)
