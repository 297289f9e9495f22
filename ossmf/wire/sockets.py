"""Make ZeroMQ sockets, send and receive on them without blocking, and wake a loop that waits on them."""

import contextlib
import math
import os
import socket
import sys
from collections.abc import Iterator
from typing import Any

import zmq

from . import codec

MAX_SOCKETS = 2**15  # A connection takes three.
_LONGEST_WAIT_SECONDS = 2.0  # On Windows, no signal ends a wait.

# These are computed once, as plain integers where they are combined, because arithmetic on the enums is slow.
_EVENTS = zmq.EVENTS
_READABLE = int(zmq.POLLIN)
_DONT_WAIT = int(zmq.DONTWAIT)
_DONT_WAIT_AND_SEND_MORE = int(zmq.DONTWAIT | zmq.SNDMORE)

# A forked child cannot use its parent's context.
_context_by_pid: dict[int, zmq.Context[zmq.Socket[bytes]]] = {}


def _context() -> zmq.Context[zmq.Socket[bytes]]:
    """Return this process's context.

    It is not pyzmq's shared instance, whose limit on sockets is fixed once the program has made a socket.
    """
    if (pid := os.getpid()) not in _context_by_pid:
        context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        context.set(zmq.MAX_SOCKETS, min(MAX_SOCKETS, int(context.get(zmq.SOCKET_LIMIT))))
        if _context_by_pid.setdefault(pid, context) is not context:  # Another thread was quicker.
            context.term()
    return _context_by_pid[pid]


def new_socket(kind: int) -> zmq.Socket[bytes]:
    """Return a socket that never keeps its process from exiting, and that notices a peer that has vanished."""
    zmq_socket = _context().socket(kind)
    zmq_socket.linger = 0
    zmq_socket.tcp_keepalive = 1
    zmq_socket.tcp_keepalive_idle = 10
    zmq_socket.tcp_keepalive_intvl = 5
    return zmq_socket


def close_all_sockets() -> None:
    """Close every socket, and wait for those that were closed with a linger. A service calls this as it exits."""
    if context := _context_by_pid.pop(os.getpid(), None):
        context.destroy()


def waiting_messages(source: zmq.Socket[bytes], limit: int) -> Iterator[list[zmq.Frame]]:
    """Yield the frames of up to `limit` messages that have already arrived."""
    for _ in range(limit):
        if not source.get(_EVENTS) & _READABLE:  # type: ignore[operator]
            return
        frames = [source.recv(_DONT_WAIT, copy=False)]
        while frames[-1].more:
            frames.append(source.recv(_DONT_WAIT, copy=False))
        yield frames


def waiting_events(monitor: zmq.Socket[bytes]) -> Iterator[tuple[int, int]]:
    """Yield the number and the value of each event that a socket's monitor has already reported."""
    for event, _ in waiting_messages(monitor, 100_000):
        yield int.from_bytes(event.bytes[:2], sys.byteorder), int.from_bytes(event.bytes[2:6], sys.byteorder)


def send_frames(sink: zmq.Socket[bytes], frames: list[codec.Frame]) -> None:
    """Send copies of the frames as one message.

    To send them without copying, pyzmq needs a thread, which it cannot start once the interpreter is exiting.
    """
    for number, frame in enumerate(frames, 1):
        sink.send(frame, _DONT_WAIT if number == len(frames) else _DONT_WAIT_AND_SEND_MORE)


class Waker:
    """A waker lets another thread, or a signal handler, end a wait on sockets."""

    def __init__(self) -> None:
        self._reader, self._writer = socket.socketpair()
        self._reader.setblocking(False)
        self._writer.setblocking(False)

    def wake(self) -> None:
        # If the socket is full, a wake-up is already pending. If it is closed, nobody is waiting.
        with contextlib.suppress(OSError):
            self._writer.send(b"!")

    def wait(self, sources: list[zmq.Socket[bytes]], seconds: float | None) -> list[zmq.Socket[bytes]]:
        """Wait until a source has a message, `wake` is called, or the time is up. Return the sources that have one."""
        watched: list[Any] = [(item, zmq.POLLIN) for item in (*sources, self._reader.fileno())]
        timeout = -1 if seconds is None else math.ceil(min(max(seconds, 0), _LONGEST_WAIT_SECONDS) * 1000)
        ready: list[Any] = [item for item, _ in zmq.zmq_poll(watched, timeout)]
        if ready and isinstance(ready[-1], int):
            self._reader.recv(4096)
        return [item for item in ready if not isinstance(item, int)]

    def close(self) -> None:
        self._reader.close()
        self._writer.close()
