"""What leaves the log, and when there is no room for more.

Only spectra expire: those of finished runs, and those that a checkpoint has made needless. A run's updates
stay until the run is deleted. Unprocessed spectra are never removed, so a log full of them pushes back.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from .log import Log
from .runs import Run

SWEEP_SECONDS = 1.0
SWEEP_BYTES = 256 * 2**20  # at most, in one round
HIGH_WATER, LOW_WATER = 0.95, 0.9  # of the cap: expiry starts at one and goes down to the other


@dataclass(frozen=True, kw_only=True)
class Policy:
    backlog_bytes: float = 256 * 2**20  # of one run, unprocessed
    log_bytes: float = math.inf  # of all spectra
    age_seconds: float = math.inf


class Retention:
    def __init__(self, log: Log, policy: Policy) -> None:
        self._log, self._policy = log, policy
        self._sweep_at = 0.0
        self._disk: str | None = None
        self.crowded = False  # too little could expire, so checkpoints are wanted
        self.trouble: tuple[str, float] | None = None  # a write that failed, and until when to hold off

    @property
    def full(self) -> str | None:
        """Why no spectra can be taken, if so."""
        if self.trouble:
            return f"the broker cannot write its log ({self.trouble[0]}): free some space on its disk"
        if self._log.spectra_bytes >= self._policy.log_bytes:
            return (
                f"the broker's log is full of unprocessed spectra ({self._policy.log_bytes / 2**20:g} MB): "
                "start a worker, or raise --max-log-mb"
            )
        return self._disk

    def sweep(self, unfinished: Iterable[Run], now: float) -> None:
        over = self._log.spectra_bytes >= self._policy.log_bytes
        if now < self._sweep_at - (0.9 * SWEEP_SECONDS if over else 0):
            return
        self._sweep_at = now + SWEEP_SECONDS
        if self.trouble and now >= self.trouble[1]:
            self.trouble = None
        free, reserve = self._log.room()
        self._disk = None
        if free < reserve:  # what is left is for updates and checkpoints, so that runs can still finish
            self._disk = f"the broker's disk is full ({free / 2**20:.0f} MB left): free some, or use `ossmf delete`"
        high, self.crowded = HIGH_WATER * self._policy.log_bytes, False
        excess = self._log.spectra_bytes - LOW_WATER * self._policy.log_bytes if self._log.spectra_bytes > high else 0
        if self.trouble or (excess <= 0 and self._policy.age_seconds == math.inf):
            return
        working = {run.key: run for run in unfinished}
        budget = float(SWEEP_BYTES)
        for key in self._log.runs_with_spectra():
            # Spectra after the older checkpoint stay if they can, in case the newer one is damaged.
            before = self._log.checkpointed(key, newest=over) if key in working else math.inf
            first, freed = self._log.expire(
                key, before=before, logged_before=now - self._policy.age_seconds, excess=excess, most=budget
            )
            if key in working:
                working[key].first = first
            excess, budget = excess - freed, budget - freed
        self.crowded = budget > 0 and self._log.spectra_bytes > high
