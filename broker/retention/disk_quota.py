"""How the log's limit and its disk are shared out.

Everything in the data folder counts against the limit, and spectra get what the rest leaves. The disk keeps a margin
from spectra, of which checkpoints may take half, so that results can always be written.
"""

import math

from ..log import Log

SPECTRA_SHARE = 0.25  # of the limit, which spectra keep whatever checkpoints take, or open runs could never go on
HISTORY_SHARE = 0.5  # of the limit: with results above this, the history of finished runs expires
SMALLEST_SHARED = 16 * 2**20  # a lower limit counts as this one for the results' shares
BATCH_BYTES = 2**20 + 2**16  # what one of `Publisher`'s batches may take


class DiskQuota:
    def __init__(self, log: Log, limit_bytes: float) -> None:
        self._log, self._limit = log, limit_bytes
        self.measure()

    def measure(self) -> None:
        """What is not counted as it changes."""
        self._log.checkpoints.collect()
        self._log.disk.measure()
        self._results = self._log.database_bytes()

    @property
    def used(self) -> int:
        return self.spectra + self._log.disk.leaving_bytes + self._others

    @property
    def spectra(self) -> int:
        return self._log.segments.disk_bytes + self._log.unmoved_bytes

    @property
    def _others(self) -> int:
        return self._results + self._log.checkpoints.disk_bytes + self._log.disk.reserve_bytes

    @property
    def is_squeezed(self) -> bool:
        """Whether the limit is too low for what the open runs need besides spectra."""
        return self._limit - self._others < SPECTRA_SHARE * self._limit

    @property
    def has_too_much_history(self) -> bool:
        return self._results > HISTORY_SHARE * max(self._limit, SMALLEST_SHARED)

    @property
    def _for_spectra(self) -> float:
        if self._results > (1 - SPECTRA_SHARE) * max(self._limit, SMALLEST_SHARED):
            return self._limit - self._others
        return max(self._limit - self._others, SPECTRA_SHARE * self._limit)

    @property
    def excess(self) -> float:
        """How many bytes of spectra should expire: none until there is under 5% of room, or one more checkpoint's."""
        if self._limit == math.inf:
            return 0
        allowed, step = self._for_spectra, 0.05 * self._limit
        high = max(allowed - max(step, self._log.checkpoints.largest + step / 2), allowed / 2)
        return self.spectra - (high - step) if self.spectra > high else 0

    @property
    def is_at_limit(self) -> bool:
        return self.spectra + self._log.disk.leaving_bytes + min(BATCH_BYTES, self._limit / 50) > self._for_spectra

    @property
    def margin(self) -> int:
        return min(self._log.disk.total // 5, 512 * 2**20)

    @property
    def lack(self) -> str | None:
        """Why no spectra can be taken, if so."""
        disk = self._log.disk
        if disk.free < self.margin:
            left = max(disk.free, 0) / 2**20
            return f"the broker's disk is full ({left:.0f} MB left): free some, or use `ossmf delete`"
        if not self.is_at_limit:
            return None
        if self._for_spectra < SPECTRA_SHARE * self._limit:
            cause, remedy = "the results of earlier runs", "use `ossmf delete`"
        elif disk.pinned and disk.leaving_bytes:
            cause, remedy = "spectra that a backup has yet to copy", "wait for it"
        elif self.is_squeezed:
            cause, remedy = "the checkpoints of open runs", "finish some"
        else:
            cause, remedy = "unprocessed spectra", "start a worker"
        return f"the broker's log is full of {cause} ({self._limit / 2**20:g} MB): {remedy}, or raise --max-log-mb"
