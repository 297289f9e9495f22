"""Tell an answer that is lost from one that is late, without sockets or clocks.

Over TCP a message is lost only if the connection broke or the broker dropped it. So silence brings no second copy,
which on a slow link would queue behind the first, but a tiny `Ping`. The broker answers in order: if the answer to
that comes first, the awaited one never will.
"""

import itertools

from ossmf.wire import messages as m

_ids = itertools.count(1)


def new_id() -> int:
    """For a request. All who take turns on a connection draw from here; batches carry 0."""
    return next(_ids)


class LossDetector:
    def __init__(self, seconds: float) -> None:
        self._seconds = seconds  # of silence before each ping
        self._id = 0
        self._pings = 0
        self.ping_at: float | None = None

    def begin(self, now: float) -> None:
        """An answer is owed from now on. Earlier pings say nothing about it."""
        self._id, self._pings, self.ping_at = new_id(), 0, now + self._seconds

    def end(self) -> None:
        self._pings, self.ping_at = 0, None

    def due(self, now: float) -> list[m.Ping]:
        """A ping may be lost too, so they go on."""
        if self.ping_at is None or now < self.ping_at:
            return []
        self._pings, self.ping_at = self._pings + 1, now + self._seconds
        return [m.Ping(id=self._id)]

    def shows_loss(self, message: m.Message) -> bool:
        """A broker of dialect 1 answers a ping with an error, which serves as well."""
        return self._pings > 0 and message.id == self._id

    @property
    def is_unanswered(self) -> bool:
        """Not even a ping gets through: the broker is away, or something large is in the way."""
        return self._pings > 1
