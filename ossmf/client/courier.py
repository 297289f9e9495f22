"""The thread that carries an `Outbox` to the broker, so that an instrument never waits on the network."""

import threading
import time
import uuid
from collections.abc import Callable

from ..core.arrays import Array
from ..errors import RefusedError
from ..wire import messages as m
from ..wire.sockets import Connection, Waker
from .outbox import Outbox
from .requests import no_broker, no_worker


class Courier:
    def __init__(self, address: str, stream: str, run: int, timeout: float) -> None:
        self.outbox = Outbox(stream, run, uuid.uuid4().hex)
        self._connection = Connection(address)
        self._timeout = timeout
        self._changed = threading.Condition()
        self._waker = Waker()
        self._stopping = False
        self._refusal: m.Error | None = None
        self._heard_at = self._staffed_at = time.monotonic()
        self._thread = threading.Thread(target=self._run, name=f"ossmf publisher {stream}", daemon=True)
        self._thread.start()

    def add(self, spectra: Array, coords: Array | None, buffer_bytes: int) -> None:
        """Wait for room, then take the whole block. If this raises, none of it was taken."""
        with self._changed:
            self._wait_until(lambda: self.outbox.bytes < buffer_bytes)
            if self.outbox.add(spectra, coords):
                self._waker.wake()

    def flush(self) -> None:
        with self._changed:
            self._wait_until(lambda: self.outbox.spectra == 0)

    def unacknowledged(self) -> list[tuple[Array, Array | None]]:
        with self._changed:
            return self.outbox.unacknowledged()

    def stop(self) -> None:
        self._stopping = True
        self._waker.wake()
        self._thread.join()
        self._waker.close()

    def _wait_until(self, done: Callable[[], bool]) -> None:
        """A slow worker may take any time. A silent broker, or one with no worker, gets the timeout."""
        began = time.monotonic()
        while self._refusal is None and not done():
            now, address = time.monotonic(), self._connection.address
            if now - max(began, self._heard_at) > self._timeout:
                raise no_broker(address, self._timeout)
            if now - max(began, self._staffed_at) > self._timeout:
                raise no_worker(address, self._timeout, "it can take no more spectra for this run")
            self._changed.wait(0.1)
        if self._refusal is not None:
            raise RefusedError(self._refusal.message, self._refusal.code)

    def _run(self) -> None:
        while not self._stopping and self._refusal is None:
            replies = list(self._connection.receive())
            with self._changed:
                now = time.monotonic()
                for reply in replies:
                    self._hear(reply, now)
                batches, resend_at = self.outbox.due(now), self.outbox.resend_at
                self._changed.notify_all()
            for batch in batches:
                self._connection.send(batch)
            if self._refusal is None:
                self._waker.wait(self._connection.socket, None if resend_at is None else resend_at - now)
        self._connection.close()

    def _hear(self, reply: m.Message, now: float) -> None:
        self._heard_at = now
        if isinstance(reply, m.Error):
            self._refusal = self._refusal or reply
        elif isinstance(reply, m.Ack):
            self.outbox.acknowledge(reply, now)
            if reply.workers or not reply.busy:
                self._staffed_at = now
