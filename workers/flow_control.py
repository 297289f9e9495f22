"""The worker's connection as its logic sees it: what is on its way, and what is known to have arrived.

- Either direction may carry one `Window`. That keeps a slow link full, and its queue short enough for heartbeats.
- The broker answers in order. So the answer to a heartbeat settles all that was sent before it: what has had no
  effect by then is lost, and only that is sent again.
"""

import itertools
import math
from collections import deque
from typing import NamedTuple

from ossmf.client.send_window import Window

HEARTBEAT_SECONDS = 1.0


class _Beat(NamedTuple):
    id: int
    sent_at: float
    sent: int  # bytes before it, in all
    load: int


class FlowControl:
    def __init__(self) -> None:
        self.window = Window()
        self.sent = self.settled = 0  # bytes, in all
        self.settled_at = -math.inf  # when the latest heartbeat that has been answered was sent
        self.awaited = 0  # bytes that the broker has been asked for
        self.beat_at = 0.0
        self._beats: deque[_Beat] = deque(maxlen=1000)
        self._ids = itertools.count(1)

    @property
    def piece_bytes(self) -> int:
        return self.window.batch_bytes

    @property
    def can_send(self) -> bool:
        return self.sent - self.settled < self.window.bytes

    @property
    def can_ask(self) -> bool:
        return self.awaited < self.window.bytes

    @property
    def load(self) -> int:
        """A round trip waits in the queues of both directions, so the fuller one explains its time."""
        return max(self.sent - self.settled, self.awaited)

    def is_beat_due(self, now: float) -> bool:
        marked = self._beats[-1].sent if self._beats else self.settled
        return now >= self.beat_at or self.sent - marked >= self.piece_bytes

    def beat(self, now: float) -> int:
        """The id for a heartbeat that leaves now."""
        self.beat_at = now + HEARTBEAT_SECONDS
        self._beats.append(_Beat(id=next(self._ids), sent_at=now, sent=self.sent, load=self.load))
        return self._beats[-1].id

    def answered(self, beat_id: int, now: float) -> None:
        while self._beats and self._beats[0].id <= beat_id:
            beat = self._beats.popleft()
            size, self.settled, self.settled_at = beat.sent - self.settled, beat.sent, beat.sent_at
            if beat.id == beat_id and size >= self.piece_bytes / 2:
                self.window.measure(size, load=beat.load, seconds=now - beat.sent_at)
