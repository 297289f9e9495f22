"""A run's spectra on their way from the log to the inbox.

Nothing is asked while the inbox is full, or once the run's last spectra have come.
"""

from collections.abc import Iterator

from ossmf.wire import messages as m

from ..flow_control import FlowControl
from .chunked_requests import Pulling
from .inbox import Inbox

QUEUE_BYTES = 6 * 2**20  # with what is on its way


class Fetching:
    def __init__(self, lease: m.Lease, inbox: Inbox, line: FlowControl, *, start: int) -> None:
        self._lease, self._inbox = lease.lease, inbox
        self.pulling = Pulling(line, start=start, item_bytes=8 * lease.bands)
        self._has_heard = False
        self.has_all = False  # of a finishing run

    @property
    def caught_up(self) -> bool:
        """The model has had every spectrum of an open run."""
        return self._has_heard and not (self._inbox.count or self.pulling.reached < self.pulling.end or self.has_all)

    @property
    def drained(self) -> bool:
        """The model has had every spectrum of a finishing run."""
        return self.has_all and not self._inbox.count

    def requests(self, now: float) -> Iterator[m.Fetch]:
        room = QUEUE_BYTES - self._inbox.bytes
        # A request that may have been lost is repeated whenever the inbox is empty.
        while not self.has_all and (self.pulling.awaited < room or not self._inbox.count):
            if (span := self.pulling.next_span(now)) is None:
                return
            yield m.Fetch(lease=self._lease, position=span.start, most=len(span))

    def receive(self, records: m.Records, now: float) -> bool:
        """Put the records in the inbox if they are the awaited ones. Returns whether they were."""
        if records.position != self.pulling.reached:
            return False
        span = range(records.position, records.position + self._inbox.add(records))
        self.pulling.take(span, end=records.n_logged, now=now)
        if records.blocks:
            self.pulling.item_bytes = records.blocks[-1][0].nbytes
        self._has_heard, self.has_all = True, self.has_all or records.end
        return True
