"""What leaves the log, and when nothing more can be written to it.

Spectra expire a segment at a time: those of finished runs, and those that a checkpoint has made needless, unless a
redo has yet to read them. A run's last update stays until the run is deleted. Unprocessed spectra are never
removed, so a log full of them pushes back.
"""

import logging
import math
from collections.abc import Iterable
from dataclasses import dataclass

from ..log import WRITE_ERRORS, Log
from ..runs.run import Run
from ..runs.wall_clock import WallClock
from .disk_quota import DiskQuota

logger = logging.getLogger(__name__)

SWEEP_SECONDS, HURRIED_SECONDS = 1.0, 0.05


@dataclass(frozen=True, kw_only=True)
class Policy:
    backlog_bytes: float = 256 * 2**20  # of one run, unprocessed
    log_bytes: float = math.inf  # of the data folder
    age_seconds: float = math.inf


class Retention:
    def __init__(self, log: Log, policy: Policy, calendar: WallClock) -> None:
        self._log, self._policy, self._calendar = log, policy, calendar
        self.room = DiskQuota(log, policy.log_bytes)
        self._swept_at = -math.inf
        self.step_at = -math.inf  # when the log may have more to tidy
        self.crowded = False  # too little could expire, so checkpoints are wanted
        self._failure: str | None = None  # of a write
        self._retry_at = 0.0
        self._warned = False
        self._try_writing()

    @property
    def unwritable(self) -> str | None:
        """Why not even results can be written, if so."""
        if self._failure:
            return f"the broker cannot write its log ({self._failure}): free some space on its disk"
        return None if self._log.disk.has_room_for_results else self.room.lack

    @property
    def full(self) -> str | None:
        """Why no spectra can be taken, if so."""
        return self.unwritable or self.room.lack

    def has_room_for_checkpoint(self, size: int) -> bool:
        """Only the disk can refuse one: at the log's limit, a checkpoint is what lets spectra expire."""
        return not self.unwritable and self._log.disk.free - size >= self.room.margin / 2

    def note_failure(self, cause: Exception, until: float) -> None:
        self._failure, self._retry_at = getattr(cause, "strerror", None) or str(cause), until
        self.room.measure()

    def make_room_to_finish(self) -> None:
        """A run must be finished before it can be deleted. The other half of the reserve is for that."""
        if not self._log.disk.has_room_for_results:
            self._log.disk.give_up_reserve(keep=0.5)

    def hurry(self) -> None:
        """Room has been made."""
        self._swept_at = self.step_at = -math.inf

    def tidy(self, unfinished: Iterable[Run], now: float) -> None:
        try:
            if self._is_sweep_due(now):
                self._swept_at = now
                self._sweep({run.key: run for run in unfinished}, now)
            elif now >= self.step_at:
                self.step_at = now + SWEEP_SECONDS
                if not self._log.frozen and self._log.tidying.step():
                    self.step_at = now
                    self.room.measure()
        except WRITE_ERRORS as error:  # between rounds, so that nothing else is undone
            self._log.rollback()
            logger.debug("housekeeping must wait: %s", error)

    def _is_sweep_due(self, now: float) -> bool:
        waited = now - self._swept_at
        if waited < HURRIED_SECONDS:
            return False
        return waited >= SWEEP_SECONDS or bool(self.full or self._log.disk.leaving_bytes or self.room.excess)

    def _sweep(self, unfinished: dict[int, Run], now: float) -> None:
        self.room.measure()
        if self._failure and now >= self._retry_at:
            self._try_writing()
        if self.unwritable:
            return
        self._log.commit(with_index=bool(self._log.segments.unindexed))
        self._log.disk.refill_reserve()
        self._log.tidying.history_must_shrink = self.room.has_too_much_history
        if self.room.is_at_limit or self.room.is_squeezed:
            self._keep_one_checkpoint_each()
        if self.room.excess or self._policy.age_seconds < math.inf:
            self._expire(unfinished, logged_before=self._calendar.time(now) - self._policy.age_seconds)
        self.crowded = self.room.excess > 0

    def _try_writing(self) -> None:
        try:
            self._log.upgrade()
            self._failure = None
        except WRITE_ERRORS as error:
            self.note_failure(error, until=self._swept_at + SWEEP_SECONDS)

    def _keep_one_checkpoint_each(self) -> None:
        """Otherwise the older one stays, with the spectra after it, in case the newer is damaged."""
        checkpoints = self._log.checkpoints
        for key in checkpoints.runs:
            checkpoints.drop(key, checkpoints.positions(key)[:-1])
        if self.room.is_squeezed and checkpoints.runs and not self._warned:
            self._warned = True
            logger.warning(
                "the checkpoints of open runs take %.0f MB, so the log may pass its limit: raise --max-log-mb",
                checkpoints.disk_bytes / 2**20,
            )

    def _expire(self, unfinished: dict[int, Run], logged_before: float) -> None:
        """Oldest first, the finished runs before the others."""
        excess, doomed = self.room.excess, []
        needed_from: dict[int, float] = {}
        for run in unfinished.values():
            position = _skipped(run) + min(self._log.checkpoints.positions(run.key), default=0)
            needed_from[run.spectra_key] = min(position, needed_from.get(run.spectra_key, math.inf))
        for key in sorted(self._log.segments.of_run, key=lambda key: (key in needed_from, key)):
            for segment in self._log.expirable(key):
                is_needed = segment.end.position > needed_from.get(key, math.inf)
                if is_needed or (excess <= 0 and segment.logged_at >= logged_before):
                    break
                doomed.append(segment)
                excess -= segment.end.offset
        if doomed:
            self._log.expire(doomed)
        ends = {segment.run: segment.end.position for segment in doomed}
        for run in unfinished.values():
            run.first = max(run.first, ends.get(run.spectra_key, 0) - _skipped(run))


def _skipped(run: Run) -> int:
    """A redo counts its positions from where its original's spectra then began."""
    return run.original.first if run.original else 0
