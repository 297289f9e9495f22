"""Track what is in flight between a worker and the broker, and what is known to have arrived.

- Each direction may carry one `SendWindow` of bytes. That keeps a slow link full, and its queue short enough for
  heartbeats to get through.
- The broker answers in order. So the answer to a heartbeat settles all that was sent before it. Whatever has had no
  effect by then is lost, and only that is sent again.
"""

import itertools
import math
from collections import deque
from typing import NamedTuple

from ossmf.client.send_window import SendWindow

HEARTBEAT_SECONDS = 1.0


class _PendingHeartbeat(NamedTuple):
    """A heartbeat that has not been answered, with the counts of `FlowControl` at the time that it left."""

    id: int
    sent_at: float
    sent_bytes: int
    bytes_in_flight: int


class FlowControl:
    """All of a worker's runs share one of these. It uses no sockets or clocks.

    Attributes
    ----------
    sent_bytes
        This counts all the bytes that have been sent.
    settled_bytes
        This counts those that were sent before the latest answered heartbeat, and so have arrived or are lost.
    settled_at
        That heartbeat was sent at this time.
    requested_bytes
        The broker has been asked for this many bytes that have not come yet.
    next_heartbeat_at
        The next heartbeat is due at this time at the latest.
    """

    def __init__(self) -> None:
        self.window = SendWindow()
        self.sent_bytes = 0
        self.settled_bytes = 0
        self.settled_at = -math.inf
        self.requested_bytes = 0
        self.next_heartbeat_at = 0.0
        self._heartbeats: deque[_PendingHeartbeat] = deque(maxlen=1000)
        self._ids = itertools.count(1)

    @property
    def chunk_bytes(self) -> int:
        """The size of the chunks in which spectra and checkpoints cross the link."""
        return self.window.batch_bytes

    @property
    def can_send(self) -> bool:
        return self.sent_bytes - self.settled_bytes < self.window.bytes

    @property
    def can_request(self) -> bool:
        return self.requested_bytes < self.window.bytes

    @property
    def bytes_in_flight(self) -> int:
        """The bytes in the fuller direction. A round trip waits in both queues, so that one explains its time."""
        return max(self.sent_bytes - self.settled_bytes, self.requested_bytes)

    def is_heartbeat_due(self, now: float) -> bool:
        """Return whether enough time has passed, or enough bytes have been sent, since the last heartbeat."""
        sent_before_last = self._heartbeats[-1].sent_bytes if self._heartbeats else self.settled_bytes
        return now >= self.next_heartbeat_at or self.sent_bytes - sent_before_last >= self.chunk_bytes

    def note_heartbeat(self, now: float) -> int:
        """Record a heartbeat that leaves now, and return its id."""
        self.next_heartbeat_at = now + HEARTBEAT_SECONDS
        heartbeat = _PendingHeartbeat(
            id=next(self._ids), sent_at=now, sent_bytes=self.sent_bytes, bytes_in_flight=self.bytes_in_flight
        )
        self._heartbeats.append(heartbeat)
        return heartbeat.id

    def note_answer(self, heartbeat_id: int, now: float) -> None:
        """Settle all that was sent before this heartbeat, and adapt the window to its round trip."""
        while self._heartbeats and self._heartbeats[0].id <= heartbeat_id:
            heartbeat = self._heartbeats.popleft()
            newly_settled = heartbeat.sent_bytes - self.settled_bytes
            self.settled_bytes = heartbeat.sent_bytes
            self.settled_at = heartbeat.sent_at
            if heartbeat.id == heartbeat_id and newly_settled >= self.chunk_bytes / 2:
                round_trip = now - heartbeat.sent_at
                self.window.measure(newly_settled, bytes_in_flight=heartbeat.bytes_in_flight, seconds=round_trip)
