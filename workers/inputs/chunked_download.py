"""Ask the broker for a sequence of spectra or of bytes, in chunks that follow each other closely.

- Several chunks may be in flight, up to the sequence's known end. At that end, one request waits for more.
- A chunk counts only if it begins where the last one ended, so a repeated answer does no harm.
- A request is repeated only once the `FlowControl` shows it to be lost.
"""

from collections import deque
from typing import NamedTuple

from ossmf.wire.messages import HOLD_SECONDS

from ..flow_control import FlowControl

# A request is lost if a heartbeat that was sent this much later has been answered first.
LOST_SECONDS = HOLD_SECONDS + 0.5


class _PendingChunk(NamedTuple):
    """A chunk that has been requested. Its `n_bytes` is 0 if the broker may have nothing for it yet."""

    span: range
    n_bytes: int
    sent_at: float
    bytes_in_flight: int


class ChunkedDownload:
    """A download decides which chunk of its sequence to request next.

    Attributes
    ----------
    position
        Every item before this position has come.
    known_end
        The broker is known to have every item before this position.
    item_bytes
        This is the size of one item.
    """

    def __init__(self, flow_control: FlowControl, *, start: int, item_bytes: int) -> None:
        self._flow_control = flow_control
        self.item_bytes = item_bytes
        self.position = start
        self.known_end = start
        self._pending: deque[_PendingChunk] = deque()

    @property
    def requested_bytes(self) -> int:
        return sum(chunk.n_bytes for chunk in self._pending)

    def next_span(self, now: float) -> range | None:
        """Return the positions to request now, if any, and count them as requested."""
        flow_control = self._flow_control
        if self._pending and flow_control.settled_at > self._pending[0].sent_at + LOST_SECONDS:
            self._pending.clear()
        start = self._pending[-1].span.stop if self._pending else self.position
        if self._pending and not (start < self.known_end and flow_control.can_request):
            return None
        span = range(start, start + max(flow_control.chunk_bytes // self.item_bytes, 1))
        n_bytes = 0
        if start < self.known_end:
            span = span[: self.known_end - start]
            n_bytes = len(span) * self.item_bytes
        flow_control.requested_bytes += n_bytes
        self._pending.append(
            _PendingChunk(span=span, n_bytes=n_bytes, sent_at=now, bytes_in_flight=flow_control.bytes_in_flight)
        )
        return span

    def note_chunk(self, span: range, *, end: int, now: float) -> None:
        """Record a chunk that begins at `position`, and that says that the sequence goes on to `end`."""
        self.position = span.stop
        self.known_end = max(end, self.known_end)
        if not self._pending:
            return
        chunk = self._pending.popleft()
        if chunk.span != span:  # The later requests do not begin where this chunk ends.
            self._pending.clear()
        if chunk.n_bytes:
            round_trip = now - chunk.sent_at
            self._flow_control.window.measure(chunk.n_bytes, bytes_in_flight=chunk.bytes_in_flight, seconds=round_trip)
