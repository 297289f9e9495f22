"""Tell a large reply on a slow link from a broker that has stopped.

ZeroMQ shows nothing of a message until all of it has come, and whatever else the broker sends on that connection waits
behind it. So the probe needs a connection of its own.
"""

import math

from ossmf.errors import OssmfError
from ossmf.wire import messages as m
from ossmf.wire.address import Endpoint
from ossmf.wire.connection import Connection

PING_SECONDS = 0.25
# The probe prolongs the wait for one reply to at most this.
MAX_REPLY_SECONDS = 900.0


class LivenessProbe:
    """The probe pings the broker over a second connection, which it opens only when it is needed."""

    def __init__(self, broker: Endpoint) -> None:
        self._broker = broker
        self._connection: Connection | None = None
        self._ping_at = 0.0
        self._deadline = math.inf

    def begin(self, now: float) -> None:
        """Note that the wait for a new reply begins."""
        self._deadline = now + MAX_REPLY_SECONDS

    def poll(self, now: float) -> bool:
        """Send a ping if one is due, and return whether the broker has answered any since the last call."""
        if now > self._deadline:
            return False
        try:
            self._connection = self._connection or Connection(self._broker)
        except OssmfError:  # There is no room for a second connection, so the timeout alone decides.
            return False
        if now >= self._ping_at:
            self._connection.send(m.Ping())
            self._ping_at = now + PING_SECONDS
        return bool(list(self._connection.receive()))

    def close(self) -> None:
        if self._connection:
            self._connection.close()
        self._connection = None
