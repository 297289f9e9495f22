"""Keep some of the broker's open files from its connections, which ZeroMQ accepts without limit.

A new connection gets the lowest free descriptor. So one with a number among the highest shows that all the others
are taken: it is told so and dropped. In a throng, only a few stay long enough to be told.
"""

import socket
from contextlib import suppress

from ossmf.wire.open_files import REMEDY

KEPT = 192  # for a round's segment files, the metrics port, and those who are being told
HEARING_SECONDS = 3.0  # for a handshake and a first request
LEAVING_SECONDS = 0.1  # for the refusal to leave


class ConnectionLimit:
    def __init__(self, limit: int | None) -> None:
        """`limit` is the process's on open files."""
        self._first_kept = self._first_unheard = float("inf")
        if limit is not None:
            kept = min(KEPT, limit // 2)
            self._first_kept, self._first_unheard = limit - kept, limit - kept + kept // 3
        self._drop_at: dict[int, float] = {}
        self.refusal = f"the broker has no room for another connection: it may have {limit} open files. {REMEDY}"

    def is_surplus(self, descriptor: int) -> bool:
        return descriptor >= self._first_kept

    def came(self, descriptor: int, now: float) -> None:
        if self.is_surplus(descriptor):
            self._drop_at[descriptor] = now + HEARING_SECONDS if descriptor < self._first_unheard else now

    def told(self, descriptor: int, now: float) -> None:
        if descriptor in self._drop_at:
            self._drop_at[descriptor] = min(self._drop_at[descriptor], now + LEAVING_SECONDS)

    def left(self, descriptor: int) -> None:
        self._drop_at.pop(descriptor, None)

    def to_drop(self, now: float) -> list[int]:
        due = [descriptor for descriptor, moment in self._drop_at.items() if moment <= now]
        for descriptor in due:
            self.left(descriptor)
        return due


def hang_up(descriptor: int) -> None:
    """ZeroMQ has no call for this. The descriptor stays its own to close, once it finds the connection ended."""
    with suppress(OSError):  # it has just ended by itself
        borrowed = socket.socket(fileno=descriptor)
        try:
            borrowed.shutdown(socket.SHUT_RDWR)
        finally:
            borrowed.detach()
