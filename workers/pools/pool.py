"""A `concurrent.futures.Executor` that outlives a job that hangs or kills its process.

ProcessPoolExecutor does neither. It has no timeout, and the death of one process fails every job that it holds.
"""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Executor, Future
from contextlib import suppress
from functools import partial
from queue import SimpleQueue
from typing import Any

from ..resource_errors import ResourceShortageError
from .futures import JobFunction, run_in_background, run_into
from .slot import PoolSlot


class Pool(Executor):
    """A pool gives each job to the next free slot, which allows it `seconds`. No job runs before `start`."""

    def __init__(self, slots: list[PoolSlot], seconds: float) -> None:
        self._slots = slots
        self._seconds = seconds
        self._jobs: SimpleQueue[tuple[Future[Any], JobFunction]] = SimpleQueue()

    def start(self) -> None:
        """Warm up all the slots at once, and return when each has compiled the kernels or has failed to start."""
        warm_ups = [run_in_background(slot.warm_up) for slot in self._slots]
        for slot, warm_up in zip(self._slots, warm_ups, strict=True):
            with suppress(ResourceShortageError):  # The slot tries again with its first job.
                warm_up.result()
            threading.Thread(target=self._run_jobs, args=[slot], daemon=True).start()

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        future: Future[Any] = Future()
        self._jobs.put((future, partial(fn, *args, **kwargs)))
        return future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        for slot in self._slots:
            slot.close()

    def _run_jobs(self, slot: PoolSlot) -> None:
        while True:
            future, job = self._jobs.get()
            run_into(future, partial(slot.run, job, self._seconds))


def run_timed(job: JobFunction) -> tuple[Any, float]:
    """Return the job's result and the seconds that it took. This runs in the slot, so no waiting is counted."""
    began = time.perf_counter()
    return job(), time.perf_counter() - began
