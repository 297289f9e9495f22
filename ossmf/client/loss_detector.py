"""Tell an answer that is lost from one that is late. This uses no sockets or clocks.

Over TCP a message is lost only if the connection broke or the broker dropped it. On a slow link a second copy would
only queue behind the first, so after a silence the client sends a tiny `Ping` instead. The broker answers in order. If
the answer to the ping comes first, the awaited answer will never come.
"""

import itertools

from ossmf.wire import messages as m

_request_ids = itertools.count(1)


def new_request_id() -> int:
    """Return an id that is unique in this process, since several objects take turns on a connection. Batches use 0."""
    return next(_request_ids)


class LossDetector:
    """The detector sends pings while an answer is overdue.

    `ping_at` is the time of the next ping, or None if no answer is awaited.
    """

    def __init__(self, ping_after_seconds: float) -> None:
        self._ping_after_seconds = ping_after_seconds
        self._ping_id = 0
        self._n_pings = 0
        self.ping_at: float | None = None

    def begin(self, now: float) -> None:
        """Note that an answer is awaited from now on. The answers to earlier pings say nothing about it."""
        self._ping_id = new_request_id()
        self._n_pings = 0
        self.ping_at = now + self._ping_after_seconds

    def end(self) -> None:
        """Note that no answer is awaited any more."""
        self._n_pings = 0
        self.ping_at = None

    def take_due_pings(self, now: float) -> list[m.Ping]:
        """Return the ping to send now, if one is due. Pings are repeated, since they may be lost too."""
        if self.ping_at is None or now < self.ping_at:
            return []
        self._n_pings += 1
        self.ping_at = now + self._ping_after_seconds
        return [m.Ping(id=self._ping_id)]

    def shows_loss(self, message: m.Message) -> bool:
        """Return whether the message answers a ping. A broker of dialect 1 answers with an error, which serves too."""
        return self._n_pings > 0 and message.id == self._ping_id

    @property
    def has_unanswered_ping(self) -> bool:
        """Whether not even a ping gets through, because the broker is away or a large message is in front of it."""
        return self._n_pings > 1
