"""ZeroMQ accepts connections without limit, so the broker must keep them from taking all of its open files.

A new connection gets the lowest free descriptor. So one with a number among the highest shows that all the others are
taken, and it is sent a refusal and dropped. When many come at once, only a few stay long enough to get the refusal.
"""

import socket
from contextlib import suppress

from ossmf.wire.open_file_limit import LIMIT_ADVICE

# These descriptors are kept for a round's segment files, the metrics port, and connections that await a refusal.
RESERVED_DESCRIPTORS = 192
# A surplus connection has this long for its handshake and its first request.
FIRST_REQUEST_SECONDS = 3.0
# The refusal has this long to leave before the connection is dropped.
LINGER_SECONDS = 0.1


class ConnectionLimit:
    """The limit tells which connections are surplus, and when to drop each of them."""

    def __init__(self, limit: int | None) -> None:
        """`limit` is the process's limit on open files, if it has one."""
        self._first_reserved = self._first_dropped_at_once = float("inf")
        if limit is not None:
            reserved = min(RESERVED_DESCRIPTORS, limit // 2)
            self._first_reserved = limit - reserved
            self._first_dropped_at_once = limit - reserved + reserved // 3
        self._drop_at: dict[int, float] = {}
        self.refusal = f"the broker has no room for another connection: it may have {limit} open files. {LIMIT_ADVICE}"

    def is_surplus(self, descriptor: int) -> bool:
        return descriptor >= self._first_reserved

    def note_accepted(self, descriptor: int, now: float) -> None:
        if self.is_surplus(descriptor):
            self._drop_at[descriptor] = now + FIRST_REQUEST_SECONDS if descriptor < self._first_dropped_at_once else now

    def note_refused(self, descriptor: int, now: float) -> None:
        if descriptor in self._drop_at:
            self._drop_at[descriptor] = min(self._drop_at[descriptor], now + LINGER_SECONDS)

    def forget(self, descriptor: int) -> None:
        self._drop_at.pop(descriptor, None)

    def pop_due(self, now: float) -> list[int]:
        """Return the descriptors that are due to be dropped, and forget them."""
        due = [descriptor for descriptor, drop_at in self._drop_at.items() if drop_at <= now]
        for descriptor in due:
            self.forget(descriptor)
        return due


def shut_down_connection(descriptor: int) -> None:
    """End a connection, for which ZeroMQ has no call. ZeroMQ closes the descriptor once it finds it ended."""
    # The connection may just have ended by itself.
    with suppress(OSError):
        borrowed = socket.socket(fileno=descriptor)
        try:
            borrowed.shutdown(socket.SHUT_RDWR)
        finally:
            borrowed.detach()
