"""Decide when to fetch a run's spectra from the log, and put them in the inbox.

Nothing is requested while the inbox is full, or once the run's last spectra have come.
"""

from collections.abc import Iterator

from ossmf.wire import messages as m

from ..flow_control import FlowControl
from ..inputs.chunked_download import ChunkedDownload
from ..inputs.inbox import Inbox

MAX_INBOX_BYTES = 6 * 2**20  # The spectra in flight count against this too.


class FetchSchedule:
    """The schedule makes a run's `Fetch` requests.

    `has_fetched_all` is true once the last spectra of a finishing run have come.
    """

    def __init__(self, lease: m.Lease, inbox: Inbox, flow_control: FlowControl, *, start: int) -> None:
        self._lease_id = lease.lease
        self._inbox = inbox
        self.download = ChunkedDownload(flow_control, start=start, item_bytes=8 * lease.bands)
        self._has_had_answer = False
        self.has_fetched_all = False

    @property
    def is_caught_up(self) -> bool:
        """Whether the run is open, and the model has had every spectrum so far."""
        has_more_in_log = self.download.position < self.download.known_end
        return self._has_had_answer and not (self._inbox.count or has_more_in_log or self.has_fetched_all)

    @property
    def is_drained(self) -> bool:
        """Whether the run is finishing, and the model has had every spectrum."""
        return self.has_fetched_all and not self._inbox.count

    def requests(self, now: float) -> Iterator[m.Fetch]:
        free_bytes = MAX_INBOX_BYTES - self._inbox.bytes
        # A request that may have been lost is repeated whenever the inbox is empty.
        while not self.has_fetched_all and (self.download.requested_bytes < free_bytes or not self._inbox.count):
            if (span := self.download.next_span(now)) is None:
                return
            yield m.Fetch(lease=self._lease_id, position=span.start, most=len(span))

    def receive(self, records: m.Records, now: float) -> bool:
        """Put the records in the inbox if they are the awaited ones, and return whether they were."""
        if records.position != self.download.position:
            return False
        span = range(records.position, records.position + self._inbox.add(records))
        self.download.note_chunk(span, end=records.n_logged, now=now)
        if records.blocks:
            self.download.item_bytes = records.blocks[-1][0].nbytes
        self._has_had_answer = True
        self.has_fetched_all = self.has_fetched_all or records.end
        return True
