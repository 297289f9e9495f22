"""A second connection, to tell a large reply on a slow link from a broker that has stopped.

ZeroMQ shows nothing of a message until all of it has come, and whatever else the broker says waits behind it.
"""

import math

from ossmf.errors import OssmfError
from ossmf.wire import messages as m
from ossmf.wire.address import Endpoint
from ossmf.wire.sockets import Connection

PING_SECONDS = 0.25
MOST_SECONDS = 900.0  # for one reply


class LivenessProbe:
    def __init__(self, broker: Endpoint) -> None:
        self._broker = broker
        self._connection: Connection | None = None
        self._ping_at, self._until = 0.0, math.inf

    def begin(self, now: float) -> None:
        self._until = now + MOST_SECONDS

    def vouches(self, now: float) -> bool:
        """Whether the broker has answered since the last call."""
        if now > self._until:
            return False
        try:
            self._connection = self._connection or Connection(self._broker)
        except OssmfError:  # no room for it, so the timeout decides
            return False
        if now >= self._ping_at:
            self._connection.send(m.Ping())
            self._ping_at = now + PING_SECONDS
        return bool(list(self._connection.receive()))

    def close(self) -> None:
        if self._connection:
            self._connection.close()
        self._connection = None
