"""The components at earlier points of a file, for the convergence plot.

Each look is a whole refinement, and together they take longer than unmixing the file. They do not depend on each
other, so on Linux forked processes take them while the model goes on.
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

from .findings import Moment

GROWTH, STEPS_BACK = 1.35, (1, 2, 3, 5, 7, 10, 13)  # closest toward the end, where it matters whether they have settled
MOST_HELPERS = 4


def marks(count: int) -> list[int]:
    """After how many of `count` spectra to look."""
    return sorted({int(count / GROWTH**steps) for steps in STEPS_BACK} - {0})


def _most_helpers() -> int:
    """Zero where there is one core, or where forking is unsafe or missing. A new Python would start too slowly."""
    if sys.platform != "linux":
        return 0
    cores = len(os.sched_getaffinity(0))
    return min(cores, MOST_HELPERS) if cores > 1 else 0


def _look(model: Model) -> list[Moment]:
    components = model.settled().components
    return [] if components is None else [Moment(model.n_seen, components)]


def _help(line: Connection, parents_end: Connection) -> None:
    parents_end.close()  # so that the parent's death ends this process too
    for number in signal.SIGINT, signal.SIGTERM:
        signal.signal(number, signal.SIG_IGN)
    with suppress(EOFError, OSError, KeyboardInterrupt):
        while True:
            line.send(_look(line.recv()))


class History:
    def __init__(self) -> None:
        self._moments: list[Moment] = []
        self._helpers: list[BaseProcess] = []
        self._idle: list[Connection] = []
        self._busy: dict[Connection, bytes] = {}  # with the model that each was sent
        self._to_fork = _most_helpers()

    def look(self, model: Model) -> None:
        # Helpers inherit the kernels of the first look. Any that are not in the cache, each would compile again.
        if self._moments and not jit.has_compiled() and (line := self._free_line()):
            self._busy[line] = pickle.dumps(model)
            with suppress(OSError):
                line.send_bytes(self._busy[line])
        else:
            self._moments += _look(model)

    def moments(self) -> list[Moment]:
        """Oldest first. The order of each one's components means nothing."""
        while self._busy:
            self._collect(timeout=None)
        return sorted(self._moments, key=lambda moment: moment.n_seen)

    def _free_line(self) -> Connection | None:
        self._collect(timeout=0)
        if not self._idle and self._to_fork:
            self._to_fork -= 1
            with suppress(OSError):  # the system has no room for another process
                self._fork()
        if not self._idle and self._busy:
            self._collect(timeout=None)
        return self._idle.pop() if self._idle else None

    def _fork(self) -> None:
        if sys.platform == "linux":
            ours, theirs = multiprocessing.Pipe()
            with theirs:
                helper = multiprocessing.get_context("fork").Process(target=_help, args=(theirs, ours))
                helper.start()
            self._helpers.append(helper)
            self._idle.append(ours)

    def _collect(self, timeout: float | None) -> None:
        ready = wait(list(self._busy), timeout) if self._busy else []
        for line in [line for line in self._busy if line in ready]:
            sent = self._busy.pop(line)
            try:
                self._moments += line.recv()
                self._idle.append(line)
            except (EOFError, OSError):  # the helper has died
                self._moments += _look(pickle.loads(sent))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for helper in self._helpers:
            helper.kill()
            helper.join()
