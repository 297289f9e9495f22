"""Run jobs in a spawned process, as under `--pool process`."""

import math
import multiprocessing
import os
import signal
import sys
import threading
import time
from concurrent.futures import BrokenExecutor
from contextlib import suppress
from functools import partial
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection
from typing import Any

from ..resource_errors import ProcessKilledError, ResourceShortageError, describe_shortage
from .compile_kernels import compile_kernels
from .futures import JobFunction
from .slot import timeout_error

START_SECONDS = 300.0  # A new process may have to compile the kernels.
# These exit codes mean a crash. A lack of memory ends a process in other ways.
_CRASH_EXIT_CODES = (-signal.SIGSEGV, -signal.SIGILL, -signal.SIGFPE)


class ProcessSlot:
    """The slot runs jobs in a spawned process, which ends with its parent and is replaced when it dies."""

    def __init__(self, niceness: int = 0) -> None:
        self._niceness = niceness
        self._process: multiprocessing.process.BaseProcess | None = None
        self._deadline = math.inf
        self._is_closed = False
        # `close` waits for a start that is under way. A process whose parent exits meanwhile prints a traceback.
        self._starting = threading.Lock()
        threading.Thread(target=self._enforce_deadline, daemon=True).start()

    def warm_up(self) -> None:
        if self._process and self._process.is_alive():
            return
        try:
            with self._starting:
                self._spawn()
            self._call(compile_kernels, START_SECONDS)
            if hasattr(os, "nice"):
                self._call(partial(os.nice, self._niceness), START_SECONDS)
        except (RuntimeError, OSError, MemoryError) as error:
            self._kill()
            raise ResourceShortageError(
                f"no process of its pool will start: {describe_shortage(error) or error}"
            ) from None

    def run(self, job: JobFunction, seconds: float) -> Any:
        self.warm_up()
        return self._call(job, seconds)

    def close(self) -> None:
        with self._starting:
            self._is_closed = True
        self._kill()

    def _spawn(self) -> None:
        if self._is_closed:
            raise ResourceShortageError("the pool has been shut down")
        context = multiprocessing.get_context("spawn")
        self._pipe, child_pipe = context.Pipe()
        process = context.Process(target=_serve_jobs, args=[child_pipe], daemon=True)
        if sys.platform != "win32":
            resource_tracker.ensure_running()  # Otherwise `start` would start it, which undoes the mask below.
            # The process inherits this mask, so no Ctrl-C reaches it while it starts.
            signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        process.start()
        self._process = process
        child_pipe.close()

    def _call(self, job: JobFunction, seconds: float) -> Any:
        self._deadline = deadline = time.monotonic() + seconds
        try:
            self._pipe.send(job)
            result, error = self._pipe.recv()
        except (EOFError, OSError):
            exit_code = self._kill()
            if time.monotonic() >= deadline:
                raise timeout_error(seconds) from None
            error_type = BrokenExecutor if exit_code in _CRASH_EXIT_CODES else ProcessKilledError
            raise error_type("its process died") from None
        except MemoryError:
            self._kill()  # Part of a message may be left in the pipe.
            raise
        finally:
            self._deadline = math.inf
        if error:
            raise error
        return result

    def _enforce_deadline(self) -> None:
        """Only send the signal. The thread that waits for the job then finds the pipe closed, and does the rest."""
        while not self._is_closed:
            time.sleep(0.25)
            process = self._process
            if process and time.monotonic() >= self._deadline:
                process.kill()

    def _kill(self) -> int | None:
        """End the process and return its exit code.

        The process is forgotten, because `is_alive` is true of a dead one while another thread collects its exit code.
        """
        process, self._process = self._process, None
        if process is None:
            return None
        process.kill()
        process.join(5)
        return process.exitcode


def _serve_jobs(pipe: Connection) -> None:
    """Run in the spawned process. Answer each job from the pipe with its result and its error."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The worker decides when its pool stops.
    if sys.platform == "win32":
        signal.signal(signal.SIGBREAK, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    with suppress(EOFError, OSError, MemoryError):
        while True:
            job = pipe.recv()
            try:
                answer: tuple[Any, Exception | None] = job(), None
            except Exception as error:
                shortage = describe_shortage(error)
                answer = None, ResourceShortageError(shortage) if shortage else RuntimeError(repr(error))
            pipe.send(answer)
            del job, answer  # Otherwise an idle process would hold the last run's arrays.


def _end_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)
