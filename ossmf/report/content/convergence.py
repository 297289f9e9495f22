"""Record the components at earlier points of a file, for the convergence plot.

Each snapshot needs a whole refinement, and together they take longer than unmixing the file. They do not depend on
each other, so on Linux forked processes compute them while the model goes on.
"""

import multiprocessing
import os
import pickle
import signal
import sys
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from typing import Self

from ossmf.core.kernels import jit
from ossmf.core.online.model import Model

from .report_content import ComponentSnapshot

# A snapshot is taken after count / STEP_RATIO**steps spectra. The steps are closest toward the end of the file, where
# it matters whether the components have settled.
STEP_RATIO = 1.35
STEPS_BEFORE_END = (1, 2, 3, 5, 7, 10, 13)
MAX_PROCESSES = 4


def snapshot_positions(count: int) -> list[int]:
    """Return the numbers of spectra after which to take a snapshot, in a file of `count` spectra."""
    return sorted({int(count / STEP_RATIO**steps) for steps in STEPS_BEFORE_END} - {0})


def _max_processes() -> int:
    """Return how many processes may be forked.

    There are none on a single core, or where forking is unsafe or missing. A new Python would start too slowly.
    """
    if sys.platform != "linux":
        return 0
    cores = len(os.sched_getaffinity(0))
    return min(cores, MAX_PROCESSES) if cores > 1 else 0


def _take_snapshot(model: Model) -> list[ComponentSnapshot]:
    """Return a list of one snapshot, or an empty list if the model has no components yet."""
    components = model.flushed_copy().components
    return [] if components is None else [ComponentSnapshot(model.n_seen, components)]


def _serve_snapshots(child_end: Connection, parent_end: Connection) -> None:
    """Run in a forked process, and answer each model that comes through the pipe with its snapshot."""
    parent_end.close()  # The parent's death then closes the pipe, which ends this process too.
    for number in signal.SIGINT, signal.SIGTERM:
        signal.signal(number, signal.SIG_IGN)
    with suppress(EOFError, OSError, KeyboardInterrupt):
        while True:
            child_end.send(_take_snapshot(child_end.recv()))


class ConvergenceRecorder:
    """Takes snapshots of a model's components, in forked processes where it can and otherwise in this one."""

    def __init__(self) -> None:
        self._snapshots: list[ComponentSnapshot] = []
        self._processes: list[BaseProcess] = []
        self._idle_pipes: list[Connection] = []
        # Each busy pipe is kept with the pickled model that was sent through it, in case its process dies.
        self._busy_pipes: dict[Connection, bytes] = {}
        self._forks_left = _max_processes()

    def record(self, model: Model) -> None:
        # The first snapshot is taken here, so that the forked processes inherit its kernels. If some kernels were
        # not in the cache, nothing is forked, because each process would compile further ones for itself.
        if self._snapshots and not jit.has_compiled() and (pipe := self._acquire_pipe()):
            self._busy_pipes[pipe] = pickle.dumps(model)
            with suppress(OSError):
                pipe.send_bytes(self._busy_pipes[pipe])
        else:
            self._snapshots += _take_snapshot(model)

    def snapshots(self) -> list[ComponentSnapshot]:
        """Wait for all the snapshots and return them, oldest first. The order of their components means nothing."""
        while self._busy_pipes:
            self._collect(timeout=None)
        return sorted(self._snapshots, key=lambda snapshot: snapshot.n_seen)

    def _acquire_pipe(self) -> Connection | None:
        """Return the pipe to an idle process, after forking one or waiting for one. Return None if there is none."""
        self._collect(timeout=0)
        if not self._idle_pipes and self._forks_left:
            self._forks_left -= 1
            with suppress(OSError):  # The system may have no room for another process.
                self._fork()
        if not self._idle_pipes and self._busy_pipes:
            self._collect(timeout=None)
        return self._idle_pipes.pop() if self._idle_pipes else None

    def _fork(self) -> None:
        if sys.platform == "linux":
            parent_end, child_end = multiprocessing.Pipe()
            with child_end:
                context = multiprocessing.get_context("fork")
                process = context.Process(target=_serve_snapshots, args=(child_end, parent_end))
                process.start()
            self._processes.append(process)
            self._idle_pipes.append(parent_end)

    def _collect(self, timeout: float | None) -> None:
        ready = wait(list(self._busy_pipes), timeout) if self._busy_pipes else []
        for pipe in [pipe for pipe in self._busy_pipes if pipe in ready]:
            pickled_model = self._busy_pipes.pop(pipe)
            try:
                self._snapshots += pipe.recv()
                self._idle_pipes.append(pipe)
            except (EOFError, OSError):  # The process has died, so its snapshot is taken here.
                self._snapshots += _take_snapshot(pickle.loads(pickled_model))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for process in self._processes:
            process.kill()
            process.join()
