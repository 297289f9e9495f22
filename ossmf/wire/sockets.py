"""The connecting end of the protocol, and a way to wake a loop that waits on it."""

import contextlib
import logging
import math
import os
import socket
import sys
import time
import uuid
import weakref
from collections.abc import Iterator
from typing import Any

import zmq

from ossmf.errors import RefusedError, UnavailableError

from . import address_probe, codec, open_files
from .address import Endpoint
from .keys import read_key
from .messages import FromBroker, Message, Ping
from .reconnection import REDIAL_SECONDS, Dialling, Obstacle

log = logging.getLogger(__name__)

MOST_SOCKETS = 2**15  # a connection takes three
_WATCHED = (
    zmq.EVENT_HANDSHAKE_SUCCEEDED
    | zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
    | zmq.EVENT_DISCONNECTED
)
_LOOK_SECONDS = 0.05  # between looks at those events
_LONGEST_WAIT_SECONDS = 2.0  # on Windows, no signal ends a wait
_EVENTS, _READABLE = zmq.EVENTS, int(zmq.POLLIN)
_LAST, _MORE = int(zmq.DONTWAIT), int(zmq.DONTWAIT | zmq.SNDMORE)  # arithmetic on the enums is slow

_contexts: dict[int, zmq.Context[zmq.Socket[bytes]]] = {}  # by process, as a forked child cannot use its parent's


def _context() -> zmq.Context[zmq.Socket[bytes]]:
    """Not the shared instance, whose limit on sockets is fixed once the program has made one."""
    if (pid := os.getpid()) not in _contexts:
        made: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        made.set(zmq.MAX_SOCKETS, min(MOST_SOCKETS, int(made.get(zmq.SOCKET_LIMIT))))
        if _contexts.setdefault(pid, made) is not made:  # another thread was quicker
            made.term()
    return _contexts[pid]


def new_socket(kind: int) -> zmq.Socket[bytes]:
    """A socket that never blocks its process from exiting, and notices a peer that has vanished."""
    made = _context().socket(kind)
    made.linger = 0
    made.tcp_keepalive, made.tcp_keepalive_idle, made.tcp_keepalive_intvl = 1, 10, 5
    return made


def end_all() -> None:
    """Before a service exits: wait for the sockets that were closed with a linger."""
    if context := _contexts.pop(os.getpid(), None):
        context.destroy()


def received(source: zmq.Socket[bytes], most: int) -> Iterator[list[zmq.Frame]]:
    """Up to `most` messages that are already waiting."""
    for _ in range(most):
        if not source.get(_EVENTS) & _READABLE:  # type: ignore[operator]
            return
        frames = [source.recv(_LAST, copy=False)]
        while frames[-1].more:
            frames.append(source.recv(_LAST, copy=False))
        yield frames


def events(monitor: zmq.Socket[bytes]) -> Iterator[tuple[int, int]]:
    """The number and the value of each event that is waiting."""
    for event, _ in received(monitor, 100_000):
        yield int.from_bytes(event.bytes[:2], sys.byteorder), int.from_bytes(event.bytes[2:6], sys.byteorder)


def send_frames(sink: zmq.Socket[bytes], frames: list[codec.Frame]) -> None:
    """They are copied. To lend them takes a thread of pyzmq's, which is refused once the interpreter is exiting."""
    for index, frame in enumerate(frames, 1):
        sink.send(frame, _LAST if index == len(frames) else _MORE)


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
        timeout = -1 if seconds is None else math.ceil(min(max(seconds, 0), _LONGEST_WAIT_SECONDS) * 1000)
        ready: list[Any] = [item for item, _ in zmq.zmq_poll(watched, timeout)]
        if ready and isinstance(ready[-1], int):
            self._reader.recv(4096)
        return [item for item in ready if not isinstance(item, int)]

    def close(self) -> None:
        self._reader.close()
        self._writer.close()


class Connection:
    """A DEALER socket to the broker, for one thread at a time. It reconnects as needed, in a forked child too.

    `socket` may be replaced by any call, so read it afresh for each wait.
    """

    def __init__(self, broker: Endpoint) -> None:
        self.broker, self.address, self._key = broker, broker.address, read_key(broker.key)
        self._dialling = Dialling()
        self._look_at = 0.0
        self._warned_of: Obstacle | None = None
        open_files.make_room()
        try:
            self._dial()
        except zmq.ZMQError as error:
            raise UnavailableError(f"this process has no room for another connection: {error}") from None

    @property
    def connected(self) -> bool:
        return self._dialling.connected

    @property
    def obstacle(self) -> Obstacle | None:
        return self._dialling.obstacle(time.monotonic())

    def send(self, message: Message) -> None:
        """Never blocks. Whatever matters is sent again if it turns out to be lost."""
        self._tend()
        if isinstance(message, Ping) and not self.connected:  # they would pile up for as long as the broker is away
            return
        self._dialling.sent(time.monotonic())
        with contextlib.suppress(zmq.Again):
            send_frames(self.socket, codec.encode(message))

    def receive(self) -> Iterator[Message]:
        """The messages that are already waiting."""
        self._tend()
        for frames in received(self.socket, 256):
            try:
                message = codec.decode([frame.buffer for frame in frames], FromBroker)
            except codec.MessageError as error:
                log.warning("ignored a message from %s: %s", self.address, error)
                continue
            source = self.socket
            if self._dialling.heard(message, time.monotonic()):
                yield message
            if self.socket is not source:  # the caller has sent something meanwhile
                return

    def check_admission(self, gave_up: bool = False) -> None:
        """Raise if the broker turns this client away. One that it has admitted before bears that until it gives up.

        Any thread may call this.
        """
        obstacle = self.obstacle
        if gave_up and not obstacle and self._dialling.is_hung_up_on(time.monotonic()):
            obstacle = self._reason_for_hanging_up()
        if obstacle and (gave_up or not self._dialling.admitted):
            raise RefusedError(obstacle.message, obstacle.code)

    def close(self, linger: float = 0) -> None:
        if linger and self._pid == os.getpid() and not self.socket.closed:
            self.socket.linger = int(linger * 1000)
        self._hang_up()

    def _dial(self) -> None:
        """If this fails, the sockets that were there stay."""
        with contextlib.ExitStack() as undo:
            dealer = undo.enter_context(new_socket(zmq.DEALER))
            monitor = undo.enter_context(new_socket(zmq.PAIR))
            name = f"inproc://events-{uuid.uuid4().hex}"
            dealer.monitor(name, _WATCHED)
            undo.pop_all()
        monitor.rcvhwm = 0  # a full monitor would block ZeroMQ's own thread, for every socket
        monitor.connect(name)
        dealer.ipv6 = "[" in self.address
        # After a partition heals, TCP left to itself may take minutes to try again.
        dealer.connect_timeout, dealer.tcp_maxrt = 3000, 15_000
        dealer.heartbeat_ivl, dealer.heartbeat_timeout = 2000, int(self._dialling.heartbeat_seconds * 1000)
        if key := self._key:
            dealer.curve_serverkey = key.broker.encode()
            dealer.curve_publickey, dealer.curve_secretkey = key.public.encode(), key.secret.encode()
        dealer.connect(self.address)
        self.socket, self._monitor, self._pid = dealer, monitor, os.getpid()
        self._hang_up = weakref.finalize(self, _close, dealer, monitor=monitor, owner=self._pid)
        self._hang_up.atexit = False  # spectra are still to be delivered then
        self._dialling.dialled()

    def _tend(self) -> None:
        now = time.monotonic()
        if self._pid != os.getpid():
            self._dial()
        if now < self._look_at and self.connected:
            return
        self._look_at = now + _LOOK_SECONDS
        for event, _ in events(self._monitor):
            self._note(event, now)
        if now >= self._dialling.redial_at:
            hang_up = self._hang_up
            try:
                self._dial()
            except zmq.ZMQError:  # out of open files, for now
                self._dialling.redial_at = now + REDIAL_SECONDS
            else:
                hang_up()
        obstacle = self.obstacle
        if obstacle and obstacle != self._warned_of and self._dialling.admitted:
            log.warning("%s; still trying", obstacle.message)
        self._warned_of = obstacle

    def _note(self, event: int, now: float) -> None:
        match event:
            case zmq.EVENT_HANDSHAKE_SUCCEEDED:
                self._dialling.shook_hands()
            case zmq.EVENT_HANDSHAKE_FAILED_AUTH:
                unlisted = Obstacle(f"the broker at {self.address} does not list this key", unlisted=True)
                self._dialling.refused(unlisted, now)
            case zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL:
                self._dialling.refused(self._other_mechanism(), now)
            case zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL:
                self._dialling.hung_up(now)
            case zmq.EVENT_DISCONNECTED:
                self._dialling.disconnected(now)

    def _other_mechanism(self) -> Obstacle:
        cause = "it has no keys (--keys)" if self._key else "it needs a key (--key)"
        return Obstacle(f"no handshake with {self.address}: if that is an ossmf broker, {cause}")

    def _reason_for_hanging_up(self) -> Obstacle | None:
        theirs, ours = address_probe.mechanism(self.broker), "CURVE" if self._key else "NULL"
        if theirs not in (None, ours):
            return self._other_mechanism()
        if theirs == "CURVE":
            cause = "this key is for another broker, or that one has too many connections"
            return Obstacle(f"no handshake with {self.address}: {cause}")
        return None


def _close(dealer: zmq.Socket[bytes], *, monitor: zmq.Socket[bytes], owner: int) -> None:
    if owner == os.getpid() and not dealer.closed:
        dealer.monitor(None, 0)  # first, or ZeroMQ's own thread would wait for ever to report the rest
        monitor.close()
        dealer.close()
