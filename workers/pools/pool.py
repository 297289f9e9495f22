"""Where jobs run: a `concurrent.futures.Executor` whose lanes outlive a job that hangs or kills its process.

ProcessPoolExecutor can do neither: it has no timeout, and one death fails every job that it holds.
"""

import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Executor, Future
from contextlib import suppress
from functools import partial
from multiprocessing.connection import Connection
from queue import SimpleQueue
from typing import Any, Protocol

import numpy as np

from ossmf.core.online.model import Model
from ossmf.core.online.summarising import result_of_model
from ossmf.core.settings.validation import Settings
from ossmf.core.subspace.deferred_blocks import Backlog

from ..resource_errors import KilledError, LackError, lack_in

Work = Callable[[], Any]
START_SECONDS = 300.0  # a process may have to compile
_CRASHES = (-signal.SIGSEGV, -signal.SIGILL, -signal.SIGFPE)  # a lack of memory ends a process in other ways


def compile_kernels() -> None:
    """Run a tiny model with the default settings, so that no such run waits for Numba to compile or to load its cache.

    What only other settings need is compiled when a run asks for it.
    """
    rng = np.random.default_rng(0)
    spectra = rng.dirichlet(np.ones(3), 700) @ rng.random((3, 40)) + 0.01 * rng.standard_normal((700, 40))
    model = Model.empty(Settings(n_components=3), 40)
    model.consume(spectra)
    result_of_model(model.settled()).unmix(spectra[:2])
    # A long run defers its blocks, in a precision that depends on the noise.
    mean, basis = model.subspace.mean, model.subspace.basis
    for outside in 0.0, 1.0:
        Backlog.of(spectra, weights=np.ones(len(spectra)), mean=mean, basis=basis, spread=1.0, outside=outside)


def timed(work: Work) -> tuple[Any, float]:
    began = time.perf_counter()
    return work(), time.perf_counter() - began


def overdue(seconds: float) -> BrokenExecutor:
    return BrokenExecutor(f"it took more than {seconds:g} s")


class Lane(Protocol):
    def warm_up(self) -> None: ...

    def run(self, work: Work, seconds: float) -> Any:
        """Raises BrokenExecutor if the work outlasts `seconds`, or takes its process with it.

        Raises LackError if there is nowhere to run it.
        """

    def close(self) -> None: ...


class Pool(Executor):
    def __init__(self, lanes: list[Lane], seconds: float) -> None:
        self._lanes, self._seconds = lanes, seconds
        self._jobs: SimpleQueue[tuple[Future[Any], Work]] = SimpleQueue()

    def start(self) -> None:
        """Returns once every lane has compiled."""
        for lane, warming in [(lane, in_background(lane.warm_up)) for lane in self._lanes]:
            with suppress(LackError):
                warming.result()
            threading.Thread(target=self._drive, args=[lane], daemon=True).start()

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        future: Future[Any] = Future()
        self._jobs.put((future, partial(fn, *args, **kwargs)))
        return future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        for lane in self._lanes:
            lane.close()

    def _drive(self, lane: Lane) -> None:
        while True:
            future, work = self._jobs.get()
            _settle(future, partial(lane.run, work, self._seconds))


def _settle(future: Future[Any], work: Work) -> None:
    try:
        future.set_result(work())
    except Exception as error:
        future.set_exception(error)


def here_and_now(work: Work) -> Future[Any]:
    future: Future[Any] = Future()
    _settle(future, work)
    return future


def in_background(work: Work) -> Future[Any]:
    """In a thread that never keeps the process from ending."""
    future: Future[Any] = Future()
    threading.Thread(target=_settle, args=(future, work), daemon=True).start()
    return future


class InlineLane:
    """In the worker's own process, beside its loop. Work that hangs is left behind."""

    def warm_up(self) -> None:
        """The worker has compiled already."""

    def run(self, work: Work, seconds: float) -> Any:
        try:
            return in_background(work).result(seconds)
        except TimeoutError:
            raise overdue(seconds) from None

    def close(self) -> None:
        pass


class ProcessLane:
    """A spawned process that ends with its parent, and is replaced when it dies."""

    def __init__(self, niceness: int = 0) -> None:
        self._niceness = niceness
        self._process: multiprocessing.process.BaseProcess | None = None
        self._deadline, self._closed = np.inf, False
        threading.Thread(target=self._watch, daemon=True).start()

    def warm_up(self) -> None:
        if self._process and self._process.is_alive():
            return
        try:
            self._spawn()
            self._call(compile_kernels, START_SECONDS)
            if hasattr(os, "nice"):
                self._call(partial(os.nice, self._niceness), START_SECONDS)
        except (RuntimeError, OSError, MemoryError) as error:
            self._kill()
            raise LackError(f"no process of its pool will start: {lack_in(error) or error}") from None

    def run(self, work: Work, seconds: float) -> Any:
        self.warm_up()
        return self._call(work, seconds)

    def close(self) -> None:
        self._closed = True
        self._kill()

    def _spawn(self) -> None:
        if self._closed:
            raise LackError("the pool has been shut down")
        context = multiprocessing.get_context("spawn")
        self._pipe, theirs = context.Pipe()
        process = context.Process(target=_serve, args=[theirs], daemon=True)
        if sys.platform != "win32":  # inherited, so no Ctrl-C reaches the process while it starts
            signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        process.start()
        self._process = process
        theirs.close()

    def _call(self, work: Work, seconds: float) -> Any:
        self._deadline = deadline = time.monotonic() + seconds
        try:
            self._pipe.send(work)
            result, error = self._pipe.recv()
        except (EOFError, OSError):
            self._kill()
            if time.monotonic() >= deadline:
                raise overdue(seconds) from None
            has_crashed = self._process and self._process.exitcode in _CRASHES
            raise (BrokenExecutor if has_crashed else KilledError)("its process died") from None
        except MemoryError:
            self._kill()  # since part of a message may be left in the pipe
            raise
        finally:
            self._deadline = np.inf
        if error:
            raise error
        return result

    def _watch(self) -> None:
        while not self._closed:
            time.sleep(0.25)
            if time.monotonic() >= self._deadline:
                self._kill()

    def _kill(self) -> None:
        if process := self._process:
            process.kill()
            process.join(5)


def _serve(pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the worker decides when its pool stops
    if sys.platform == "win32":
        signal.signal(signal.SIGBREAK, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    with suppress(EOFError, OSError, MemoryError):
        while True:
            work = pipe.recv()
            try:
                answer: tuple[Any, Exception | None] = work(), None
            except Exception as error:
                lack = lack_in(error)
                answer = None, LackError(lack) if lack else RuntimeError(repr(error))
            pipe.send(answer)
            del work, answer  # or an idle process would hold the last run's arrays


def _end_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)
