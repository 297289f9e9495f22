"""The thread that carries an `Outbox` to the broker, so that an instrument never waits on the network.

A Ctrl-C can land between any two steps of the caller's thread. So that thread hands over a block in one
step, an append, and only this one touches the outbox.
"""

import logging
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from queue import Empty, SimpleQueue

from ..core.arrays import Array
from ..errors import BufferFullError, RefusedError, UnavailableError
from ..wire import messages as m
from ..wire.address import Endpoint
from ..wire.sockets import Connection, Waker
from .outbox import BATCH_BYTES, Outbox
from .requests import AWAY_SECONDS, no_broker, no_worker

log = logging.getLogger(__name__)


class Courier:
    def __init__(self, broker: Endpoint, stream: str, opened: m.Opened, timeout: float) -> None:
        self._outbox = Outbox(stream, opened.run, uuid.uuid4().hex, opened.log)
        self._handed: deque[tuple[Array, Array | None]] = deque()
        self._handed_bytes = 0  # roughly, as both threads write it
        self._lock = threading.Lock()  # held while a block is in neither queue
        self._changed: SimpleQueue[None] = SimpleQueue()
        self._connection, self._waker = Connection(broker), Waker()
        self._timeout = timeout
        self._idle = self._hurry = self._stopping = self._away = False
        self._busy: str | None = None
        self._full = False
        self._refusal: m.Error | None = None
        self._heard_at = self._hopeful_at = time.monotonic()
        self._thread = threading.Thread(target=self._run, name=f"ossmf publisher {stream}", daemon=True)
        self._thread.start()

    def add(self, spectra: Array, coords: Array | None, buffer_bytes: int, block: bool) -> None:
        """Wait for room, then take the whole block."""
        if self._refusal or self._outbox.bytes + self._handed_bytes >= buffer_bytes:
            if not (block or self._refusal) and self._held_bytes() >= buffer_bytes:
                cause = self._busy or f"the broker at {self._connection.address} has not acknowledged them yet"
                raise BufferFullError(f"the publisher's buffer of {buffer_bytes} bytes is full of spectra: {cause}")
            self._wait_until(lambda: not self._handed and self._outbox.bytes < buffer_bytes)
        self._handed.append((spectra, coords))
        self._handed_bytes += spectra.nbytes
        if self._idle or self._handed_bytes - spectra.nbytes < BATCH_BYTES <= self._handed_bytes:
            self._idle = False
            self._waker.wake()

    def flush(self) -> None:
        self._wait_until(lambda: not self._handed and not self._outbox.spectra)

    def unacknowledged(self) -> list[tuple[Array, Array | None]]:
        with self._lock:
            return self._outbox.unacknowledged() + list(self._handed)

    def _held_bytes(self) -> int:
        with self._lock:
            return self._outbox.bytes + sum(spectra.nbytes for spectra, _ in self._handed)

    def stop(self) -> None:
        self._stopping = True
        self._waker.wake()
        self._thread.join()
        self._waker.close()

    def _wait_until(self, done: Callable[[], bool]) -> None:
        """A slow worker may take any time. A broker that is silent, full or without one gets the timeout."""
        began, self._hurry = time.monotonic(), True
        self._waker.wake()
        while self._refusal is None:
            with self._lock:
                if done():
                    self._hurry = False
                    return
            now, address = time.monotonic(), self._connection.address
            if now - max(began, self._heard_at) > self._timeout:
                raise no_broker(address, self._timeout)
            if now - max(began, self._hopeful_at) > self._timeout:
                if self._full:
                    raise UnavailableError(f"no spectra were taken in {self._timeout:g} s: {self._busy}")
                raise no_worker(address, self._timeout, "it can take no more spectra for this run")
            with suppress(Empty):
                self._changed.get(timeout=0.1)
        raise RefusedError(self._refusal.message, self._refusal.code)

    def _run(self) -> None:
        while not self._stopping:
            now = time.monotonic()
            replies = list(self._connection.receive())
            with self._lock:
                if not self._outbox.spectra:  # silence counts only while an answer is owed
                    self._heard_at = now
                for reply in replies:
                    self._hear(reply, now)
                while self._handed:
                    self._outbox.add(*self._handed.popleft())
                self._handed_bytes = 0
                batches, wake_at = self._outbox.due(now, self._hurry), self._outbox.wake_at
            if self._changed.empty():
                self._changed.put(None)
            if self._refusal:
                break
            for batch in batches:
                self._connection.send(batch)
            if not self._away and now - self._heard_at > AWAY_SECONDS:
                self._away = True
                log.warning("no answer from the broker at %s; keeping the spectra", self._connection.address)
            self._idle = wake_at is None
            if not (self._idle and self._handed):
                self._waker.wait([self._connection.socket], None if wake_at is None else wake_at - now)
        self._connection.close()

    def _hear(self, reply: m.Message, now: float) -> None:
        self._heard_at, self._away = now, False
        if isinstance(reply, m.Error):
            self._refusal = self._refusal or reply
        elif isinstance(reply, m.Ack) and reply.seq < self._outbox.acknowledged:
            lost = "the broker no longer has spectra that it acknowledged: its log was restored, or lost power unsynced"
            self._refusal = m.Error(code="lost", message=lost)
        elif isinstance(reply, m.Ack):
            self._outbox.acknowledge(reply, now)
            self._busy = reply.busy
            if not reply.busy or (reply.workers and not reply.full):
                self._hopeful_at, self._full = now, False
            elif reply.full and not self._full and now - self._hopeful_at > min(2.0, self._timeout / 2):
                self._full = True
                log.warning("%s; keeping the spectra", reply.busy)
