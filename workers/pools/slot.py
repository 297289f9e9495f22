"""The interface of a pool's slots."""

from concurrent.futures import BrokenExecutor
from typing import Any, Protocol

from .futures import JobFunction


class PoolSlot(Protocol):
    """A slot runs one job at a time, and stays usable after a job has hung or has killed its process."""

    def warm_up(self) -> None:
        """Return once the slot's kernels are compiled."""

    def run(self, job: JobFunction, seconds: float) -> Any:
        """Call `job` and return its result.

        Raise BrokenExecutor if it takes longer than `seconds`, or if its process dies. Raise ResourceShortageError if
        there is nowhere to run it.
        """

    def close(self) -> None: ...


def timeout_error(seconds: float) -> BrokenExecutor:
    """Return the error that a slot raises for a job that has taken too long."""
    return BrokenExecutor(f"it took more than {seconds:g} s")
