"""Keep the broker's status fresh, and work out from it how fast each stream's spectra arrive."""

import logging
import time
from collections import deque

from ossmf.client.requests import Requests
from ossmf.errors import OssmfError
from ossmf.wire.address import Endpoint
from ossmf.wire.messages import RunStatus, StatusReport

log = logging.getLogger(__name__)

POLL_SECONDS = 1.0
TIMEOUT_SECONDS = 4.0
# A rate is the average over this many polls.
RATE_WINDOW_POLLS = 5

_StreamAndRun = tuple[str, int]


class StatusPoller:
    """Holds the broker's latest status.

    One thread calls `poll`. Other threads only read the attributes, each of which is replaced whole.

    Attributes
    ----------
    rates
        Each run receives this many spectra a second.
    connection_error
        This says why the broker cannot be reached. It is None while the broker answers.
    """

    def __init__(self, broker: Endpoint) -> None:
        self._requests = Requests(broker)
        # Each entry has the time of a poll, and how many spectra each run had logged by then.
        self._recent_counts: deque[tuple[float, dict[_StreamAndRun, int]]] = deque(maxlen=RATE_WINDOW_POLLS)
        self.status = StatusReport(streams=[], workers=[], metrics_urls=[])
        self.rates: dict[_StreamAndRun, float] = {}
        self.connection_error: str | None = f"connecting to the broker at {broker}"

    def poll(self) -> None:
        try:
            status = self._requests.status(TIMEOUT_SECONDS)
        except OssmfError as error:
            if str(error) != self.connection_error:
                log.warning("%s", error)
            self.connection_error = str(error)
            self.rates = {}
            self._recent_counts.clear()
            return
        now = time.monotonic()
        counts = {(run.stream, run.run): run.n_logged for run in status.streams}
        self._recent_counts.append((now, counts))
        then, earlier = self._recent_counts[0]
        self.rates = {key: (count - earlier.get(key, 0)) / (now - then) for key, count in counts.items() if now > then}
        self.status = status
        self.connection_error = None

    def latest_run(self, stream: str) -> RunStatus | None:
        return max((run for run in self.status.streams if run.stream == stream), key=lambda run: run.run, default=None)

    def rate(self, run: RunStatus) -> float:
        return self.rates.get((run.stream, run.run), 0)

    def runs_in_display_order(self) -> list[RunStatus]:
        """Put the scanning runs first, by name so that they keep their places, and then the most recently active."""
        return sorted(
            self.status.streams,
            key=lambda run: (0, 0, run.stream) if self._is_scanning(run) else (1, -run.fed_at, run.stream),
        )

    def state_label(self, run: RunStatus) -> str:
        """Return the word or two by which the page describes the run's state."""
        if run.state == "final":
            return "aborted" if "aborted" in run.flags else "finished"
        if "stalled" in run.flags:
            return "stalled"
        if not (run.worker or run.parked):
            return "no worker"
        if run.state == "finishing":
            return "finishing"
        return "scanning" if self._is_scanning(run) else "idle"

    def _is_scanning(self, run: RunStatus) -> bool:
        return run.state == "open" and self.rate(run) > 0
