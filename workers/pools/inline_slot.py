"""Run jobs in the worker's own process, as under `--pool inline`."""

from typing import Any

from .futures import JobFunction, run_in_background
from .slot import timeout_error


class InlineSlot:
    """The slot runs each job in a new thread beside the worker's loop. A job that hangs is left running."""

    def warm_up(self) -> None:
        """Do nothing, since the worker has already compiled the kernels."""

    def run(self, job: JobFunction, seconds: float) -> Any:
        try:
            return run_in_background(job).result(seconds)
        except TimeoutError:
            raise timeout_error(seconds) from None

    def close(self) -> None:
        pass
