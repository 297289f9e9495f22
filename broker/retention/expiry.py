"""Spectra expire from the log a segment at a time.

The spectra of finished runs may expire, and so may those that a checkpoint has made needless, unless a redo has yet
to read them. A run's last update stays until the run is deleted. Unprocessed spectra are never removed, so a log that
is full of them makes the publishers wait.
"""

import math
from collections.abc import Collection

from ..log import Log
from ..runs.run import Run


def expire_spectra(log: Log, unfinished: Collection[Run], *, excess_bytes: float, logged_before: float) -> None:
    """Free `excess_bytes` if possible, and remove the segments that were last written to before `logged_before`.

    The oldest go first, and those of finished runs go before the others.
    """
    needed_from: dict[int, float] = {}
    for run in unfinished:
        position = _start_in_original(run) + min(log.checkpoints.positions(run.key), default=0)
        needed_from[run.spectra_key] = min(position, needed_from.get(run.spectra_key, math.inf))
    expiring = []
    for key in sorted(log.segments.of_run, key=lambda key: (key in needed_from, key)):
        for segment in log.expirable(key):
            is_needed = segment.end.position > needed_from.get(key, math.inf)
            if is_needed or (excess_bytes <= 0 and segment.logged_at >= logged_before):
                break
            expiring.append(segment)
            excess_bytes -= segment.end.offset
    if expiring:
        log.expire(expiring)
    ends = {segment.run: segment.end.position for segment in expiring}
    for run in unfinished:
        run.n_expired = max(run.n_expired, ends.get(run.spectra_key, 0) - _start_in_original(run))


def _start_in_original(run: Run) -> int:
    """Return the position in its original from which a redo counts its own positions. It is 0 for any other run."""
    return run.original.first if run.original else 0
