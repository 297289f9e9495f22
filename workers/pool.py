"""Where jobs run: any `concurrent.futures.Executor`."""

import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor
from typing import Any

import numpy as np

from ossmf.core.jobs import Job, Outcome
from ossmf.core.model import Model
from ossmf.core.settings import Settings


def compile_kernels() -> None:
    """Run a tiny model, so that no real spectrum waits for Numba to compile or to load its cache."""
    rng = np.random.default_rng(0)
    spectra = rng.dirichlet(np.ones(3), 1200) @ rng.random((3, 24)) + 0.01 * rng.standard_normal((1200, 24))
    Model.empty(Settings(n_components=3), 24).consume(spectra)


def run_timed(job: Job) -> tuple[Outcome, float]:
    began = time.perf_counter()
    return job.run(), time.perf_counter() - began


class InlineExecutor(Executor):
    """Runs each job at once, in the caller's thread."""

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        future: Future[Any] = Future()
        try:
            future.set_result(fn(*args, **kwargs))
        except Exception as error:
            future.set_exception(error)
        return future


class SpawnedPool(Executor):
    """Spawned processes that end with their parent, and are replaced when one dies."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._pool = self._new_pool()

    def _new_pool(self) -> ProcessPoolExecutor:
        return ProcessPoolExecutor(self._size, multiprocessing.get_context("spawn"), _prepare_process)

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        # A process started here inherits the mask, so a Ctrl-C cannot reach it before it is ready for one.
        blocked = hasattr(signal, "pthread_sigmask") and signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            return self._pool.submit(fn, *args, **kwargs)
        except BrokenExecutor:
            self._pool = self._new_pool()
            return self._pool.submit(fn, *args, **kwargs)
        finally:
            if blocked is not False:
                signal.pthread_sigmask(signal.SIG_SETMASK, blocked)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        for process in multiprocessing.active_children():
            process.kill()
        self._pool.shutdown(wait, cancel_futures=cancel_futures)


def _prepare_process() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the worker decides when its pool stops
    threading.Thread(target=_end_with_parent, daemon=True).start()
    compile_kernels()


def _end_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)
