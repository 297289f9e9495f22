"""Track one run's tasks in the pool, and decide when one is run again.

A run has at most one main task, which is a solve or a trial, and one extra refinement beside it.
"""

import math
from concurrent.futures import BrokenExecutor
from dataclasses import dataclass

from ossmf.core.online.jobs import Job, JobOutcome, JobStart
from ossmf.core.online.model import PreviewJob

from ..inputs.fault_isolation import TrialJob
from ..resource_errors import ProcessKilledError, ResourceShortageError, describe_shortage

MAX_ATTEMPTS = 3

# A trial that survives gives None.
TaskResult = JobOutcome | BaseException | None


@dataclass(frozen=True, kw_only=True)
class PoolTask:
    """A task tells the worker's loop to run a job in the pool, and to hand the result to the run with this lease."""

    lease: str
    job: Job | PreviewJob | TrialJob
    # The model takes this back with the outcome. A trial has none.
    job_start: JobStart | None = None
    # Nothing waits for an extra task, so it should give way to the others.
    is_extra: bool = False

    @property
    def is_quick(self) -> bool:
        return isinstance(self.job, Job) and self.job.is_quick


class PoolTaskSchedule:
    """The schedule holds the tasks that one run has in the pool.

    Attributes
    ----------
    main_task, extra_task
        Each is None unless such a task is in the pool.
    solving_since
        The solve that is in the pool began at this time. It is minus infinity while there is none.
    extra_started_at
        The latest extra task began at this time.
    """

    def __init__(self, lease: str) -> None:
        self._lease = lease
        self.main_task: PoolTask | None = None
        self.solving_since = -math.inf
        self._n_attempts = 0
        self.extra_task: PoolTask | None = None
        self.extra_started_at = -math.inf

    def start_solve(self, job: Job, job_start: JobStart, now: float) -> PoolTask:
        self.main_task = PoolTask(lease=self._lease, job=job, job_start=job_start)
        self.solving_since = now
        self._n_attempts = 1
        return self.main_task

    def start_trial(self, trial: TrialJob) -> PoolTask:
        self.main_task = PoolTask(lease=self._lease, job=trial)
        self._n_attempts = 1
        return self.main_task

    def start_extra(self, job: Job | PreviewJob, job_start: JobStart, now: float) -> PoolTask:
        self.extra_task = PoolTask(lease=self._lease, job=job, job_start=job_start, is_extra=True)
        self.extra_started_at = now
        return self.extra_task

    def awaits(self, task: PoolTask) -> bool:
        return task is self.main_task or task is self.extra_task

    def end(self, task: PoolTask, result: TaskResult) -> bool:
        """Return True if the task is over, and False if it is to be run again, since a pool may break by itself.

        Raise ResourceShortageError if this worker cannot run it. That is never so for an extra task, which the run can
        do without. The killed process of a trial is left for its control to explain.
        """
        if task.is_extra:
            self.extra_task = None
            return True
        if isinstance(result, BrokenExecutor) and self._n_attempts < MAX_ATTEMPTS:
            self._n_attempts += 1
            return False
        if shortage := describe_shortage(result):
            raise ResourceShortageError(shortage)
        if isinstance(result, ProcessKilledError) and task.job_start:
            raise ResourceShortageError(f"a solve's process died {MAX_ATTEMPTS} times, probably for lack of memory")
        self.main_task = None
        self.solving_since = -math.inf
        return True


def as_outcome(result: TaskResult) -> JobOutcome:
    """Return the result as the model takes it, in which an error is a failure."""
    return result if isinstance(result, JobOutcome) else JobOutcome(failure=str(result) or type(result).__name__)
