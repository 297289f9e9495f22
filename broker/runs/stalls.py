"""A run is stalled when its workers cannot hold it. It is flagged and tried again, and no spectrum is set aside."""

from dataclasses import dataclass, field

# A worker that has handed a run back gets it again after a wait, which doubles each time within these bounds.
FIRST_WAIT_SECONDS = 2.0
LONGEST_WAIT_SECONDS = 60.0
# A run is stalled once this many workers in a row have died while they held it.
MAX_WORKER_DEATHS = 3


@dataclass
class StallTracker:
    """The tracker remembers the workers that have failed on a run since it last made progress."""

    # This says why the run is stalled. It is None if the run is not.
    reason: str | None = None
    # Each worker that has handed the run back may have it again at this time. The keys are the workers' names.
    _retry_at: dict[str, float] = field(default_factory=dict)
    _wait_seconds: float = FIRST_WAIT_SECONDS
    _n_deaths: int = 0

    def note_handed_back(self, worker: str, shortage: str, now: float) -> None:
        self.reason = f"worker {worker} cannot hold it: {shortage}"
        self._retry_at[worker] = now + self._wait_seconds
        self._wait_seconds = min(2 * self._wait_seconds, LONGEST_WAIT_SECONDS)

    def note_worker_death(self) -> None:
        self._n_deaths += 1
        if self._n_deaths >= MAX_WORKER_DEATHS:
            self.reason = f"{self._n_deaths} workers in a row have died while they held it, probably for lack of memory"

    def has_failed(self, worker: str) -> bool:
        return worker in self._retry_at or self._n_deaths >= MAX_WORKER_DEATHS

    def may_try(self, worker: str, now: float) -> bool:
        return now >= self._retry_at.get(worker, now)

    def note_report(self, worker: str, *, has_advanced: bool) -> None:
        """Clear the stall if the report shows progress, or comes from a worker that has not failed.

        A worker that has failed may repeat what is known, and then fail at the same place.
        """
        if has_advanced:
            self._retry_at = {}
            self._wait_seconds = FIRST_WAIT_SECONDS
            self._n_deaths = 0
        if not self.has_failed(worker):
            self.reason = None
