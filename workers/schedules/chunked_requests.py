"""Ask the broker for a sequence, of spectra or of bytes, in pieces that follow each other closely.

- Several pieces may be on their way, up to the sequence's known end. At that end one request waits for more.
- A piece counts only if it begins where the last one ended, so a repeated answer does no harm.
- A request is repeated only once the `FlowControl` shows it to be lost.
"""

from collections import deque
from typing import NamedTuple

from ossmf.wire.messages import HOLD_SECONDS

from ..flow_control import FlowControl

LOST_SECONDS = HOLD_SECONDS + 0.5  # a heartbeat that was sent this much later cannot be answered first


class _Asked(NamedTuple):
    span: range
    size: int  # bytes; 0 if the broker may have nothing yet
    sent_at: float
    load: int


class Pulling:
    def __init__(self, line: FlowControl, *, start: int, item_bytes: int) -> None:
        self._line, self.item_bytes = line, item_bytes
        self.reached = self.end = start
        self._asked: deque[_Asked] = deque()

    @property
    def awaited(self) -> int:
        """Bytes."""
        return sum(asked.size for asked in self._asked)

    def next_span(self, now: float) -> range | None:
        """What to ask for now, if anything."""
        line = self._line
        if self._asked and line.settled_at > self._asked[0].sent_at + LOST_SECONDS:
            self._asked.clear()
        start = self._asked[-1].span.stop if self._asked else self.reached
        if self._asked and not (start < self.end and line.can_ask):
            return None
        span, size = range(start, start + max(line.piece_bytes // self.item_bytes, 1)), 0
        if start < self.end:
            span = span[: self.end - start]
            size = len(span) * self.item_bytes
        line.awaited += size
        self._asked.append(_Asked(span=span, size=size, sent_at=now, load=line.load))
        return span

    def take(self, span: range, *, end: int, now: float) -> None:
        """A piece has come that begins at `reached`."""
        self.reached, self.end = span.stop, max(end, self.end)
        if not self._asked:
            return
        asked = self._asked.popleft()
        if asked.span != span:
            self._asked.clear()
        if asked.size:
            self._line.window.measure(asked.size, load=asked.load, seconds=now - asked.sent_at)
