"""What a worker asks the broker for, on one run: first a checkpoint, then the log from there on.

- One request is out at a time, and is repeated until it is answered.
- Records count only if they begin where the last ones ended, so a repeated answer does no harm.
- Nothing is asked while the inbox is full, or once the run's last spectra have come.
"""

import math

from ossmf.wire import messages as m

from .inbox import Inbox

RETRY_SECONDS = m.HOLD_SECONDS + 1
QUEUE_BYTES = 4 * 2**20


class Fetching:
    def __init__(self, lease: str, inbox: Inbox, now: float) -> None:
        self._lease, self._inbox = lease, inbox
        self._before: int | None = None  # the position of a checkpoint that would not load
        self._position: int | None = None  # of the next spectrum to ask for, once there is a model
        self._ask_at = now
        self._more = False  # the log holds spectra that have not been fetched
        self._ended = False

    @property
    def caught_up(self) -> bool:
        """The model has had every spectrum of an open run."""
        return not (self._inbox.count or self._more or self._ended)

    @property
    def drained(self) -> bool:
        """The model has had every spectrum of a finishing run."""
        return self._ended and not self._inbox.count

    @property
    def wake_at(self) -> float:
        """When the next request falls due."""
        return math.inf if self._ended or self._inbox.bytes >= QUEUE_BYTES else self._ask_at

    def request(self, now: float) -> m.Resume | m.Fetch | None:
        """What to send now, if anything."""
        if now < self.wake_at:
            return None
        self._ask_at = now + RETRY_SECONDS
        if self._position is None:
            return m.Resume(lease=self._lease, before=self._before)
        return m.Fetch(lease=self._lease, position=self._position)

    def go_back(self, before: int, now: float) -> None:
        """Ask for a checkpoint older than the one at this position."""
        self._before, self._ask_at = before, now

    def start(self, position: int, now: float) -> None:
        """Ask for spectra, for a model that has seen this many."""
        self._position, self._ask_at = position, now

    def receive(self, records: m.Records, now: float) -> bool:
        """Put the records in the inbox if they are the awaited ones. Returns whether they were."""
        if records.position != self._position:
            return False
        self._position = records.position + self._inbox.add(records)
        self._ended |= records.end
        self._more, self._ask_at = records.more, now
        return True
