"""The log's size limit and its disk are shared out between spectra, checkpoints and results.

Everything in the data folder counts against the limit, and spectra get what the rest leaves. Spectra must leave a
margin of the disk free. Checkpoints may take half of that margin, so that results can always be written.
"""

import math

from ..log import Log

# Spectra keep this share of the limit whatever checkpoints take, or open runs could never go on.
SPECTRA_SHARE = 0.25
# When results take more than this share of the limit, the history of finished runs expires.
HISTORY_SHARE = 0.5
# For the results' shares, a lower limit counts as this one.
MIN_LIMIT_FOR_SHARES = 16 * 2**20
# One batch from a `Publisher` may take this much.
BATCH_BYTES = 2**20 + 2**16


class DiskQuota:
    """The quota compares what the log takes with its limit and with the free space on its disk."""

    def __init__(self, log: Log, limit_bytes: float) -> None:
        self._log = log
        self._limit_bytes = limit_bytes
        self.measure()

    def measure(self) -> None:
        """Measure the sizes that are not counted as they change."""
        self._log.checkpoints.collect()
        self._log.disk.measure()
        self._results_bytes = self._log.database_bytes()

    @property
    def used_bytes(self) -> int:
        return self.spectra_bytes + self._log.disk.pending_removal_bytes + self._other_bytes

    @property
    def spectra_bytes(self) -> int:
        return self._log.segments.disk_bytes + self._log.unmigrated_bytes

    @property
    def _other_bytes(self) -> int:
        return self._results_bytes + self._log.checkpoints.disk_bytes + self._log.disk.reserve_bytes

    @property
    def is_limit_too_low(self) -> bool:
        """This is true if the limit is too low for what the open runs need besides spectra."""
        return self._limit_bytes - self._other_bytes < SPECTRA_SHARE * self._limit_bytes

    @property
    def has_too_much_history(self) -> bool:
        return self._results_bytes > HISTORY_SHARE * max(self._limit_bytes, MIN_LIMIT_FOR_SHARES)

    @property
    def _spectra_allowance(self) -> float:
        if self._results_bytes > (1 - SPECTRA_SHARE) * max(self._limit_bytes, MIN_LIMIT_FOR_SHARES):
            return self._limit_bytes - self._other_bytes
        return max(self._limit_bytes - self._other_bytes, SPECTRA_SHARE * self._limit_bytes)

    @property
    def excess_bytes(self) -> float:
        """This many bytes of spectra should expire.

        It is 0 until less than 5% of the limit is left, or too little for one more checkpoint.
        """
        if self._limit_bytes == math.inf:
            return 0
        allowed = self._spectra_allowance
        step = 0.05 * self._limit_bytes
        high_water_mark = max(allowed - max(step, self._log.checkpoints.largest_bytes + step / 2), allowed / 2)
        return self.spectra_bytes - (high_water_mark - step) if self.spectra_bytes > high_water_mark else 0

    @property
    def is_at_limit(self) -> bool:
        next_batch_bytes = min(BATCH_BYTES, self._limit_bytes / 50)
        return self.spectra_bytes + self._log.disk.pending_removal_bytes + next_batch_bytes > self._spectra_allowance

    @property
    def margin_bytes(self) -> int:
        """Spectra must leave this much of the disk free."""
        return min(self._log.disk.total_bytes // 5, 512 * 2**20)

    @property
    def full_reason(self) -> str | None:
        """This says why no spectra can be taken. It is None if they can."""
        disk = self._log.disk
        if disk.free_bytes < self.margin_bytes:
            free_mb = max(disk.free_bytes, 0) / 2**20
            return f"the broker's disk is full ({free_mb:.0f} MB left): free some, or use `ossmf delete`"
        if not self.is_at_limit:
            return None
        if self._spectra_allowance < SPECTRA_SHARE * self._limit_bytes:
            cause = "the results of earlier runs"
            remedy = "use `ossmf delete`"
        elif disk.pinned and disk.pending_removal_bytes:
            cause = "spectra that a backup has yet to copy"
            remedy = "wait for it"
        elif self.is_limit_too_low:
            cause = "the checkpoints of open runs"
            remedy = "finish some"
        else:
            cause = "unprocessed spectra"
            remedy = "start a worker"
        return (
            f"the broker's log is full of {cause} ({self._limit_bytes / 2**20:g} MB): {remedy}, or raise --max-log-mb"
        )
