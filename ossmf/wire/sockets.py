"""The connecting end of the protocol, and a way to wake a loop that waits on it."""

import contextlib
import logging
import math
import socket
from collections.abc import Iterator
from typing import Any

import zmq

from . import codec
from .messages import FromBroker, Message

log = logging.getLogger(__name__)


def new_socket(kind: int) -> zmq.Socket[bytes]:
    """A socket that never blocks its process from exiting, and notices a peer that has vanished."""
    made: zmq.Socket[bytes] = zmq.Context.instance().socket(kind)
    made.linger = 0
    made.tcp_keepalive, made.tcp_keepalive_idle, made.tcp_keepalive_intvl = 1, 10, 5
    return made


def received(source: zmq.Socket[bytes], most: int) -> Iterator[list[zmq.Frame]]:
    """Up to `most` messages that are already waiting."""
    with contextlib.suppress(zmq.Again):
        for _ in range(most):
            yield source.recv_multipart(zmq.DONTWAIT, copy=False)


class Waker:
    """Lets another thread, or a signal handler, end a wait."""

    def __init__(self) -> None:
        self._reader, self._writer = socket.socketpair()
        self._reader.setblocking(False)
        self._writer.setblocking(False)

    def wake(self) -> None:
        with contextlib.suppress(OSError):  # full, so a wake is pending; or closed, so nobody waits
            self._writer.send(b"!")

    def wait(self, source: zmq.Socket[bytes], seconds: float | None) -> None:
        """Return once `source` has a message, `wake` has been called, or the time is up."""
        watched: list[Any] = [(source, zmq.POLLIN), (self._reader.fileno(), zmq.POLLIN)]
        ready = zmq.zmq_poll(watched, -1 if seconds is None else math.ceil(max(seconds, 0) * 1000))
        if any(item is not source for item, _ in ready):
            self._reader.recv(4096)

    def close(self) -> None:
        self._reader.close()
        self._writer.close()


class Connection:
    """A DEALER socket to the broker, for one thread at a time. ZeroMQ reconnects it as needed."""

    def __init__(self, address: str) -> None:
        self.address = address
        self.socket = new_socket(zmq.DEALER)
        self.socket.ipv6 = "[" in address
        self.socket.connect(address)

    def send(self, message: Message) -> None:
        """Never blocks. Whatever matters is sent again until it is answered."""
        with contextlib.suppress(zmq.Again):
            self.socket.send_multipart(codec.encode(message), zmq.DONTWAIT, copy=False)

    def receive(self) -> Iterator[Message]:
        """The messages that are already waiting."""
        for frames in received(self.socket, 256):
            try:
                yield codec.decode([frame.buffer for frame in frames], FromBroker)
            except codec.MessageError as error:
                log.warning("ignored a message from %s: %s", self.address, error)

    def close(self, linger: float = 0) -> None:
        self.socket.close(int(linger * 1000))
