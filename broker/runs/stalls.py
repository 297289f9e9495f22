"""A run that its workers cannot hold. It is flagged and tried again, and no spectrum is blamed."""

from dataclasses import dataclass, field

FIRST_WAIT_SECONDS, LONGEST_WAIT_SECONDS = 2.0, 60.0
MOST_DEATHS = 3


@dataclass
class Stall:
    reason: str | None = None
    _retry_at: dict[str, float] = field(default_factory=dict)  # by the name of each worker that has handed it back
    _wait: float = FIRST_WAIT_SECONDS
    _deaths: int = 0

    def handed_back(self, worker: str, lack: str, now: float) -> None:
        self.reason = f"worker {worker} cannot hold it: {lack}"
        self._retry_at[worker], self._wait = now + self._wait, min(2 * self._wait, LONGEST_WAIT_SECONDS)

    def died(self) -> None:
        self._deaths += 1
        if self._deaths >= MOST_DEATHS:
            self.reason = f"{self._deaths} workers in a row have died while they held it, probably for lack of memory"

    def has_failed(self, worker: str) -> bool:
        return worker in self._retry_at or self._deaths >= MOST_DEATHS

    def may_try(self, worker: str, now: float) -> bool:
        return now >= self._retry_at.get(worker, now)

    def reported(self, worker: str, *, has_advanced: bool) -> None:
        """One that has failed may repeat what is known, and then fail at the same place."""
        if has_advanced:
            self._retry_at, self._wait, self._deaths = {}, FIRST_WAIT_SECONDS, 0
        if not self.has_failed(worker):
            self.reason = None
