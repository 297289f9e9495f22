"""The broker's status, kept fresh in the background, and each stream's rate."""

import logging
import time
from collections import deque

from ossmf.client.requests import Requests
from ossmf.errors import OssmfError
from ossmf.wire.address import Endpoint
from ossmf.wire.messages import RunStatus, StatusReport

log = logging.getLogger(__name__)

POLL_SECONDS, PATIENCE_SECONDS = 1.0, 4.0
RATE_POLLS = 5


class Overview:
    """One thread calls `poll`; the others read attributes, each of which is replaced whole."""

    def __init__(self, broker: Endpoint) -> None:
        self._requests = Requests(broker)
        self._counts: deque[tuple[float, dict[tuple[str, int], int]]] = deque(maxlen=RATE_POLLS)
        self.status = StatusReport(streams=[], workers=[], metrics_urls=[])
        self.rates: dict[tuple[str, int], float] = {}
        self.away: str | None = f"connecting to the broker at {broker}"

    def poll(self) -> None:
        try:
            status = self._requests.status(PATIENCE_SECONDS)
        except OssmfError as error:
            if str(error) != self.away:
                log.warning("%s", error)
            self.away, self.rates = str(error), {}
            self._counts.clear()
            return
        now, counts = time.monotonic(), {(run.stream, run.run): run.n_logged for run in status.streams}
        self._counts.append((now, counts))
        then, before = self._counts[0]
        self.rates = {key: (count - before.get(key, 0)) / (now - then) for key, count in counts.items() if now > then}
        self.status, self.away = status, None

    def latest(self, stream: str) -> RunStatus | None:
        return max((run for run in self.status.streams if run.stream == stream), key=lambda run: run.run, default=None)

    def rate(self, run: RunStatus) -> float:
        return self.rates.get((run.stream, run.run), 0)

    def in_order(self) -> list[RunStatus]:
        """Those that are scanning, by name so that they keep their places; then the most recently fed."""
        return sorted(
            self.status.streams,
            key=lambda run: (0, 0, run.stream) if self._is_fed(run) else (1, -run.fed_at, run.stream),
        )

    def state(self, run: RunStatus) -> str:
        if run.state == "final":
            return "aborted" if "aborted" in run.flags else "finished"
        if "stalled" in run.flags:
            return "stalled"
        if not (run.worker or run.parked):
            return "no worker"
        return "finishing" if run.state == "finishing" else "scanning" if self._is_fed(run) else "idle"

    def _is_fed(self, run: RunStatus) -> bool:
        return run.state == "open" and self.rate(run) > 0
