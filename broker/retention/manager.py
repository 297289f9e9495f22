"""The retention manager keeps the log within its limits, and knows when nothing more can be written to it."""

import logging
import math
from collections.abc import Iterable

from ..log import WRITE_ERRORS, Log
from ..runs.run import Run
from ..runs.wall_clock import WallClock
from .disk_quota import DiskQuota
from .expiry import expire_spectra
from .policy import RetentionPolicy

logger = logging.getLogger(__name__)

# The log is swept this often.
SWEEP_SECONDS = 1.0
# Sweeps come this often while space is short or is being freed.
URGENT_SWEEP_SECONDS = 0.05


class RetentionManager:
    """Between rounds, the manager sweeps the log for what should expire, or takes a step of its housekeeping."""

    def __init__(self, log: Log, policy: RetentionPolicy, wall_clock: WallClock) -> None:
        self._log = log
        self._policy = policy
        self._wall_clock = wall_clock
        self.quota = DiskQuota(log, policy.log_bytes)
        self._swept_at = -math.inf
        # At this time the log may have more housekeeping to do.
        self.step_at = -math.inf
        # This is true while too little can expire without new checkpoints.
        self.needs_checkpoints = False
        # This is the cause of the last failed write, until writing is tried again.
        self._write_failure: str | None = None
        self._retry_at = 0.0
        self._has_warned = False
        self._try_writing()

    @property
    def unwritable_reason(self) -> str | None:
        """This says why not even results can be written. It is None if they can."""
        if self._write_failure:
            return f"the broker cannot write its log ({self._write_failure}): free some space on its disk"
        return None if self._log.disk.has_space_for_results else self.quota.full_reason

    @property
    def full_reason(self) -> str | None:
        """This says why no spectra can be taken. It is None if they can."""
        return self.unwritable_reason or self.quota.full_reason

    def has_space_for_checkpoint(self, size: int) -> bool:
        """Return whether the disk can take a checkpoint of this size.

        The log's limit does not count here, since at that limit a checkpoint is what lets spectra expire.
        """
        return not self.unwritable_reason and self._log.disk.free_bytes - size >= self.quota.margin_bytes / 2

    def note_failure(self, cause: Exception, until: float) -> None:
        """Treat the log as unwritable until the given time."""
        self._write_failure = getattr(cause, "strerror", None) or str(cause)
        self._retry_at = until
        self.quota.measure()

    def free_space_to_finish(self) -> None:
        """Release half of the reserve, so that a run can be finished. The other half is for deleting it."""
        if not self._log.disk.has_space_for_results:
            self._log.disk.release_reserve(keep=0.5)

    def note_space_freed(self) -> None:
        """Make a sweep and a step of housekeeping due at once."""
        self._swept_at = self.step_at = -math.inf

    def do_housekeeping(self, unfinished: Iterable[Run], now: float) -> None:
        try:
            if self._is_sweep_due(now):
                self._swept_at = now
                self._sweep({run.key: run for run in unfinished}, now)
            elif now >= self.step_at:
                self.step_at = now + SWEEP_SECONDS
                if not self._log.is_frozen and self._log.housekeeping.step():
                    self.step_at = now
                    self.quota.measure()
        except WRITE_ERRORS as error:
            # This runs between rounds, so the rollback undoes nothing else.
            self._log.rollback()
            logger.debug("housekeeping must wait: %s", error)

    def _is_sweep_due(self, now: float) -> bool:
        waited = now - self._swept_at
        if waited < URGENT_SWEEP_SECONDS:
            return False
        if waited >= SWEEP_SECONDS:
            return True
        return bool(self.full_reason or self._log.disk.pending_removal_bytes or self.quota.excess_bytes)

    def _sweep(self, unfinished: dict[int, Run], now: float) -> None:
        """Measure the log, write its index, and remove what is beyond the policy's limits."""
        self.quota.measure()
        if self._write_failure and now >= self._retry_at:
            self._try_writing()
        if self.unwritable_reason:
            return
        self._log.commit(with_index=bool(self._log.segments.unindexed))
        self._log.disk.refill_reserve()
        self._log.housekeeping.history_must_shrink = self.quota.has_too_much_history
        if self.quota.is_at_limit or self.quota.is_limit_too_low:
            self._keep_one_checkpoint_each()
        if self.quota.excess_bytes or self._policy.age_seconds < math.inf:
            logged_before = self._wall_clock.time(now) - self._policy.age_seconds
            expire_spectra(
                self._log, unfinished.values(), excess_bytes=self.quota.excess_bytes, logged_before=logged_before
            )
        self.needs_checkpoints = self.quota.excess_bytes > 0

    def _try_writing(self) -> None:
        try:
            self._log.upgrade()
            self._write_failure = None
        except WRITE_ERRORS as error:
            self.note_failure(error, until=self._swept_at + SWEEP_SECONDS)

    def _keep_one_checkpoint_each(self) -> None:
        """Drop each run's older checkpoint.

        With enough space it stays, with the spectra after it, in case the newer one is damaged.
        """
        checkpoints = self._log.checkpoints
        for key in checkpoints.run_keys:
            checkpoints.drop(key, checkpoints.positions(key)[:-1])
        if self.quota.is_limit_too_low and checkpoints.run_keys and not self._has_warned:
            self._has_warned = True
            logger.warning(
                "the checkpoints of open runs take %.0f MB, so the log may pass its limit: raise --max-log-mb",
                checkpoints.disk_bytes / 2**20,
            )
