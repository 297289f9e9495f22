"""The connecting end of the protocol, and a way to wake a loop that waits on it."""

import contextlib
import logging
import math
import socket
import sys
import time
import uuid
from collections.abc import Iterator
from typing import Any

import zmq

from ..errors import RefusedError
from . import codec
from .address import Endpoint
from .keys import read_key
from .messages import FromBroker, Message

log = logging.getLogger(__name__)

HANDSHAKE_FAILURES = (
    zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
)
_EVENTS, _READABLE = zmq.EVENTS, int(zmq.POLLIN)
_LAST, _MORE = int(zmq.DONTWAIT), int(zmq.DONTWAIT | zmq.SNDMORE)  # arithmetic on the enums is slow


def new_socket(kind: int) -> zmq.Socket[bytes]:
    """A socket that never blocks its process from exiting, and notices a peer that has vanished."""
    made: zmq.Socket[bytes] = zmq.Context.instance().socket(kind)
    made.linger = 0
    made.tcp_keepalive, made.tcp_keepalive_idle, made.tcp_keepalive_intvl = 1, 10, 5
    return made


def end_all() -> None:
    """Before a service exits: ZeroMQ's own thread may still be sending from memory that Python is about to free."""
    zmq.Context.instance().destroy()


def received(source: zmq.Socket[bytes], most: int) -> Iterator[list[zmq.Frame]]:
    """Up to `most` messages that are already waiting."""
    for _ in range(most):
        if not source.get(_EVENTS) & _READABLE:  # type: ignore[operator]
            return
        frames = [source.recv(_LAST, copy=False)]
        while frames[-1].more:
            frames.append(source.recv(_LAST, copy=False))
        yield frames


def event_number(frame: zmq.Frame) -> int:
    """Of a message from a monitor socket."""
    return int.from_bytes(frame.bytes[:2], sys.byteorder)


def send_frames(sink: zmq.Socket[bytes], frames: list[codec.Frame]) -> None:
    for index, frame in enumerate(frames, 1):
        sink.send(frame, _LAST if index == len(frames) else _MORE, copy=False)


class Waker:
    """Lets another thread, or a signal handler, end a wait."""

    def __init__(self) -> None:
        self._reader, self._writer = socket.socketpair()
        self._reader.setblocking(False)
        self._writer.setblocking(False)

    def wake(self) -> None:
        with contextlib.suppress(OSError):  # full, so a wake is pending; or closed, so nobody waits
            self._writer.send(b"!")

    def wait(self, sources: list[zmq.Socket[bytes]], seconds: float | None) -> list[zmq.Socket[bytes]]:
        """Return once a source has a message, `wake` has been called, or the time is up; with those that have."""
        watched: list[Any] = [(item, zmq.POLLIN) for item in (*sources, self._reader.fileno())]
        timeout = -1 if seconds is None else math.ceil(min(max(seconds, 0), 3600) * 1000)
        ready: list[Any] = [item for item, _ in zmq.zmq_poll(watched, timeout)]
        if ready and isinstance(ready[-1], int):
            self._reader.recv(4096)
        return [item for item in ready if not isinstance(item, int)]

    def close(self) -> None:
        self._reader.close()
        self._writer.close()


class Connection:
    """A DEALER socket to the broker, for one thread at a time. ZeroMQ reconnects it as needed."""

    def __init__(self, broker: Endpoint) -> None:
        self.address, self._key = broker.address, read_key(broker.key)
        self.socket = new_socket(zmq.DEALER)
        self.socket.ipv6 = "[" in self.address
        # After a partition heals, TCP alone may take minutes to try again.
        self.socket.heartbeat_ivl, self.socket.heartbeat_timeout, self.socket.connect_timeout = 2000, 15_000, 3000
        if key := self._key:
            self.socket.curve_serverkey = key.broker.encode()
            self.socket.curve_publickey, self.socket.curve_secretkey = key.public.encode(), key.secret.encode()
        monitor = f"inproc://events-{uuid.uuid4().hex}"
        self.socket.monitor(monitor, HANDSHAKE_FAILURES | zmq.EVENT_HANDSHAKE_SUCCEEDED)
        self._events = new_socket(zmq.PAIR)
        self._events.rcvhwm = 0  # a full monitor would block ZeroMQ's own thread, for every socket
        self._events.connect(monitor)
        self._failure, self._events_at = 0, 0.0
        self.socket.connect(self.address)

    def send(self, message: Message) -> None:
        """Never blocks. Whatever matters is sent again until it is answered."""
        with contextlib.suppress(zmq.Again):
            send_frames(self.socket, codec.encode(message))

    def check_admission(self, gave_up: bool = False) -> None:
        """Raise if the broker has turned the key away; or, once the caller has given up, if keys may be why."""
        self._read_events()
        if self._failure == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
            raise RefusedError(f"the broker at {self.address} does not list this key", "forbidden")
        if self._failure == zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL or (self._failure and gave_up):
            guess = "it has no keys, or this key is for another broker" if self._key else "it needs a key (--key)"
            raise RefusedError(f"no handshake with {self.address}: if that is an ossmf broker, {guess}", "forbidden")

    def receive(self) -> Iterator[Message]:
        """The messages that are already waiting."""
        if time.monotonic() >= self._events_at:
            self._read_events()
        for frames in received(self.socket, 256):
            try:
                yield codec.decode([frame.buffer for frame in frames], FromBroker)
            except codec.MessageError as error:
                log.warning("ignored a message from %s: %s", self.address, error)

    def _read_events(self) -> None:
        self._events_at = time.monotonic() + 1
        for event, _ in received(self._events, 100_000):
            self._failure = event_number(event) & HANDSHAKE_FAILURES

    def close(self, linger: float = 0) -> None:
        if self.socket.closed:
            return
        self.socket.monitor(None, 0)
        self._events.close(0)
        self.socket.close(int(linger * 1000))
