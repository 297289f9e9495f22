"""The thread that carries an `Outbox` to the broker, so that an instrument never waits on the network.

- A Ctrl-C or a signal handler can land between any two steps of the caller's thread. So that thread holds no lock,
  and hands over a block in one step, an append. Only this one changes the outbox.
- The connection is this thread's while the outbox holds spectra, and the caller's once they are flushed.
"""

import logging
import os
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any

from ossmf.errors import BufferFullError, OssmfError, RefusedError, UnavailableError
from ossmf.wire import messages as m
from ossmf.wire.sockets import Connection, Waker

from .outbox import Outbox, Part
from .requests import AWAY_SECONDS, no_broker, no_worker

log = logging.getLogger(__name__)


class Sender:
    def __init__(self, connection: Connection, stream: str, timeout: float) -> None:
        self.pid, self.destination = os.getpid(), (connection.address, stream)
        self._connection, self._stream, self._timeout = connection, stream, timeout
        self._outbox = Outbox(stream, run=0, publisher="")  # empty until `start`
        self._handed: deque[Part] = deque()
        self._handed_bytes = 0  # roughly, as both threads write it
        self._turns = 0  # odd while the thread is moving spectra
        self._changed: SimpleQueue[None] = SimpleQueue()
        self._thread: threading.Thread | None = None
        self._when_retired: Callable[[Sender], None] | None = None
        self._idle = self._hurry = self._stopping = self._away = False
        self._busy: str | None = None
        self._hindrance: str | None = None
        self._full = False
        self._refusal: m.Error | None = None
        self._heard_at = self._hopeful_at = time.monotonic()

    @property
    def started(self) -> bool:
        return self._thread is not None

    def start(self, run: int, **more: Any) -> None:
        """`more` are further fields of every batch."""
        self._outbox = Outbox(self._stream, run, uuid.uuid4().hex, **more)
        thread = threading.Thread(target=self._run, name=f"ossmf publisher {self._stream}", daemon=True)
        try:
            self._waker = Waker()
            thread.start()
        except (OSError, RuntimeError) as error:
            raise UnavailableError(f"this process has no room for another publisher: {error}") from None
        self._thread = thread

    def add(self, part: Part, *, buffer_bytes: int, block: bool) -> None:
        """Wait for room, then take the whole block."""
        if self._refusal or self._outbox.bytes + self._handed_bytes >= buffer_bytes:
            if not (block or self._refusal) and self._held_bytes() >= buffer_bytes:
                cause = self._busy or f"the broker at {self._connection.address} has not acknowledged them yet"
                raise BufferFullError(f"the publisher's buffer of {buffer_bytes} bytes is full of spectra: {cause}")
            self._wait_until(lambda: not self._handed and self._outbox.bytes < buffer_bytes, time.monotonic())
        self._handed.append(part)
        before, self._handed_bytes = self._handed_bytes, self._handed_bytes + part.spectra.nbytes
        if self._idle or before < self._outbox.window.batch_bytes <= self._handed_bytes:
            self._idle = False
            self._waker.wake()

    def flush(self, since: float | None = None) -> None:
        """Wait for what has been added so far. The timeout counts from `since`, or from now."""
        delivered, blocks = self._snapshot()
        if blocks or self._refusal:
            goal = delivered + _count(blocks)
            self._wait_until(lambda: self._outbox.delivered >= goal, since or time.monotonic())

    def linger(self, seconds: float) -> None:
        """Give what has been added that long to arrive."""
        deadline = time.monotonic() + seconds
        with suppress(OssmfError):
            if self.started:
                self._wait_until(lambda: not self.unacknowledged() or time.monotonic() > deadline, time.monotonic())

    def unacknowledged(self) -> list[Part]:
        return self._snapshot()[1]

    def describe_held(self) -> str:
        return f"{_count(self.unacknowledged())} spectra sent to {self._stream!r}"

    def stop(self) -> None:
        self._stopping = True
        if self._thread:
            self._waker.wake()
            self._thread.join()
            self._waker.close()
        self._connection.close()

    def retire(self, then: Callable[["Sender"], None]) -> None:
        """Without waiting: stop once everything is delivered, and call `then`."""
        if self.pid != os.getpid():
            return
        self._when_retired = then
        if self._thread:
            self._waker.wake()
        else:
            self._connection.close()
            then(self)

    def _snapshot(self) -> tuple[int, list[Part]]:
        """How many spectra are delivered, and the rest."""
        while True:
            turns = self._turns
            seen = self._outbox.delivered, self._outbox.unacknowledged() + list(self._handed)
            if turns == self._turns and turns % 2 == 0:
                return seen
            time.sleep(0.0002)

    def _held_bytes(self) -> int:
        return sum(part.spectra.nbytes for part in self.unacknowledged())

    def _wait_until(self, done: Callable[[], bool], since: float) -> None:
        """A slow worker may take any time. A broker that is silent, full or without one gets the timeout."""
        self._hurry = True
        try:
            self._waker.wake()
            while self._refusal is None:
                if done():
                    return
                self._check_patience(since)
                with suppress(Empty):
                    self._changed.get(timeout=0.1)
        finally:
            self._hurry = False
        raise RefusedError(self._refusal.message, self._refusal.code)

    def _check_patience(self, since: float) -> None:
        now, address = time.monotonic(), self._connection.address
        if now - max(since, self._heard_at) > self._timeout:
            self._connection.check_admission(gave_up=True)
            raise no_broker(address, self._timeout)
        if self._busy and now - max(since, self._hopeful_at) > self._timeout:
            if self._full:
                raise UnavailableError(f"no spectra were taken in {self._timeout:g} s: {self._busy}")
            consequence = "the broker can take no more spectra for this run"
            raise no_worker(address, self._timeout, consequence=consequence, hindrance=self._hindrance)

    def _run(self) -> None:
        while not (self._stopping or self._refusal):
            now = time.monotonic()
            for message in self._turn(now):
                self._connection.send(message)
            if self._changed.empty():
                self._changed.put(None)
            if not (self._away or self._connection.obstacle) and now - self._heard_at > AWAY_SECONDS:
                self._away = True
                log.warning("no answer from the broker at %s; keeping the spectra", self._connection.address)
            if (wake_at := self._outbox.wake_at) is not None:
                self._idle = False
                self._waker.wait([self._connection.socket], wake_at - now)
                continue
            self._idle, then = True, self._when_retired
            if self._handed:
                continue
            if then:
                self._connection.close()
                self._waker.close()
                then(self)
                return
            self._waker.wait([], None)

    def _turn(self, now: float) -> list[m.Message]:
        """Take in replies and spectra. Returns what to send."""
        replies = []
        if self._outbox.spectra:
            replies = list(self._connection.receive())
        else:  # silence counts only while an answer is owed
            self._heard_at = self._hopeful_at = now
        self._turns += 1
        try:
            for reply in replies:
                self._hear(reply, now)
            for _ in range(len(self._handed)):
                self._outbox.add(*self._handed[0])
                self._handed.popleft()  # only now, so that a block is never in neither queue
            self._handed_bytes = sum(part.spectra.nbytes for part in list(self._handed))
            return [] if self._refusal else self._outbox.due(now, self._hurry)
        finally:
            self._turns += 1

    def _hear(self, reply: m.Message, now: float) -> None:
        if isinstance(reply, m.Error) and not reply.id:  # others answer a ping, or a request that is long over
            self._refusal = self._refusal or reply
        elif isinstance(reply, m.Ack) and reply.seq < self._outbox.acknowledged:
            lost = "the broker no longer has spectra that it acknowledged: its log was restored, or lost power unsynced"
            self._refusal = m.Error(code="lost", message=lost)
        else:
            self._outbox.receive(reply, now)
        if isinstance(reply, m.Ack):
            self._heard_at, self._away, self._busy = now, False, reply.busy
            self._hindrance = reply.hindrance
            if not reply.busy or (reply.workers and not reply.full):
                self._hopeful_at, self._full = now, False
            elif reply.full and not self._full and now - self._hopeful_at > min(2.0, self._timeout / 2):
                self._full = True
                log.warning("%s; keeping the spectra", reply.busy)


def _count(blocks: list[Part]) -> int:
    return sum(len(part.spectra) for part in blocks)
