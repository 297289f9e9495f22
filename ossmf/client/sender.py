"""The thread that sends an `Outbox` to the broker, so that an instrument never waits on the network.

- A Ctrl-C or a signal handler can land between any two steps of the caller's thread. So that thread holds no lock,
  and hands over a block in one step, which is an append. Only the sender's thread changes the outbox.
- The connection belongs to the sender's thread while the outbox holds spectra, and to the caller once they are flushed.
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
from ossmf.wire.connection import Connection
from ossmf.wire.sockets import Waker

from .outbox import Outbox, OutgoingBlock
from .requests import WARN_AFTER_SECONDS, no_broker_error, no_worker_error

log = logging.getLogger(__name__)


class Sender:
    """A sender sends one publisher's spectra in the background, and lets the caller wait until they are logged.

    Attributes
    ----------
    pid
        This is the process that made the sender. A forked child needs a sender of its own.
    destination
        This holds the broker's address and the stream's name.
    """

    def __init__(self, connection: Connection, stream: str, timeout: float) -> None:
        self.pid = os.getpid()
        self.destination = (connection.address, stream)
        self._connection = connection
        self._stream = stream
        self._timeout = timeout
        self._outbox = Outbox(stream, run=0, publisher="")  # This one stays empty, and `start` replaces it.

        # The caller appends blocks here, and the thread moves them into the outbox.
        self._handover: deque[OutgoingBlock] = deque()
        self._handover_bytes = 0  # This is approximate, because both threads write it.
        # This is a sequence lock. It is odd while the thread is moving spectra, and a reader then tries again.
        self._move_counter = 0
        # The thread puts a token here after each step, to wake a caller that is waiting.
        self._progress: SimpleQueue[None] = SimpleQueue()
        self._thread: threading.Thread | None = None
        self._on_delivered: Callable[[Sender], None] | None = None
        self._is_idle = False
        self._is_caller_waiting = False
        self._is_stopping = False

        # The rest is what the broker's replies have shown.
        self._is_broker_away = False
        self._busy_reason: str | None = None
        self._hindrance: str | None = None
        self._is_log_full = False
        self._has_warned_of_full_log = False
        self._refusal: m.Error | None = None
        self._heard_at = time.monotonic()
        # At this time the broker last took spectra, or turned them away only because its worker was slow.
        self._unstalled_at = self._heard_at

    @property
    def has_started(self) -> bool:
        return self._thread is not None

    def start(self, run: int, **batch_fields: Any) -> None:
        """Start the thread. The keyword arguments are further fields of every batch."""
        self._outbox = Outbox(self._stream, run, publisher=uuid.uuid4().hex, **batch_fields)
        thread = threading.Thread(target=self._run, name=f"ossmf publisher {self._stream}", daemon=True)
        try:
            self._waker = Waker()
            thread.start()
        except (OSError, RuntimeError) as error:
            raise UnavailableError(f"this process has no room for another publisher: {error}") from None
        self._thread = thread

    def add(self, block: OutgoingBlock, *, buffer_bytes: int, wait_for_room: bool) -> None:
        """Queue the whole block once the buffer has room. Without `wait_for_room`, a full buffer is an error."""
        if self._refusal or self._outbox.unacknowledged_bytes + self._handover_bytes >= buffer_bytes:
            if not (wait_for_room or self._refusal) and self._unacknowledged_bytes() >= buffer_bytes:
                cause = self._busy_reason or f"the broker at {self._connection.address} has not acknowledged them yet"
                raise BufferFullError(f"the publisher's buffer of {buffer_bytes} bytes is full of spectra: {cause}")
            self._wait_until(
                lambda: not self._handover and self._outbox.unacknowledged_bytes < buffer_bytes, since=time.monotonic()
            )
        self._handover.append(block)
        bytes_before = self._handover_bytes
        self._handover_bytes += block.spectra.nbytes
        if self._is_idle or bytes_before < self._outbox.window.batch_bytes <= self._handover_bytes:
            self._is_idle = False
            self._waker.wake()

    def flush(self, since: float | None = None) -> None:
        """Wait until all that has been added so far is acknowledged. The timeout counts from `since`, or from now."""
        n_acknowledged, blocks = self._snapshot()
        if blocks or self._refusal:
            n_added = n_acknowledged + _count_spectra(blocks)
            self._wait_until(lambda: self._outbox.n_acknowledged >= n_added, since=since or time.monotonic())

    def linger(self, seconds: float) -> None:
        """Give the spectra that have been added this long to be acknowledged, and raise nothing if they are not."""
        deadline = time.monotonic() + seconds
        with suppress(OssmfError):
            if self.has_started:
                self._wait_until(
                    lambda: not self.unacknowledged() or time.monotonic() > deadline, since=time.monotonic()
                )

    def unacknowledged(self) -> list[OutgoingBlock]:
        return self._snapshot()[1]

    def describe_unacknowledged(self) -> str:
        """Return words such as "300 spectra sent to 'raman-1'", with which a message begins."""
        return f"{_count_spectra(self.unacknowledged())} spectra sent to {self._stream!r}"

    def stop(self) -> None:
        """Stop the thread and close the connection, whatever is still unacknowledged."""
        self._is_stopping = True
        if self._thread:
            self._waker.wake()
            self._thread.join()
            self._waker.close()
        self._connection.close()

    def stop_when_delivered(self, on_delivered: Callable[["Sender"], None]) -> None:
        """Return at once, and have the thread stop and call `on_delivered` when everything is acknowledged."""
        if self.pid != os.getpid():
            return
        self._on_delivered = on_delivered
        if self._thread:
            self._waker.wake()
        else:
            self._connection.close()
            on_delivered(self)

    def _snapshot(self) -> tuple[int, list[OutgoingBlock]]:
        """Return the number of acknowledged spectra and the blocks of all the others, as they were at one moment."""
        while True:
            counter_before = self._move_counter
            snapshot = self._outbox.n_acknowledged, self._outbox.unacknowledged() + list(self._handover)
            if counter_before == self._move_counter and counter_before % 2 == 0:
                return snapshot
            time.sleep(0.0002)

    def _unacknowledged_bytes(self) -> int:
        return sum(block.spectra.nbytes for block in self.unacknowledged())

    def _wait_until(self, is_done: Callable[[], bool], since: float) -> None:
        """Wait in the caller's thread until `is_done` holds, the broker refuses the spectra, or the timeout passes."""
        self._is_caller_waiting = True
        try:
            self._waker.wake()
            while self._refusal is None:
                if is_done():
                    return
                self._check_timeout(since)
                with suppress(Empty):
                    self._progress.get(timeout=0.1)
        finally:
            self._is_caller_waiting = False
        raise RefusedError(self._refusal.message, self._refusal.code)

    def _check_timeout(self, since: float) -> None:
        """Raise if the broker has been silent, full or without a worker for too long. A slow worker has no limit."""
        now = time.monotonic()
        address = self._connection.address
        if now - max(since, self._heard_at) > self._timeout:
            self._connection.check_admission(has_timed_out=True)
            raise no_broker_error(address, self._timeout)
        if self._busy_reason and now - max(since, self._unstalled_at) > self._timeout:
            if self._is_log_full:
                raise UnavailableError(f"no spectra were taken in {self._timeout:g} s: {self._busy_reason}")
            consequence = "the broker can take no more spectra for this run"
            raise no_worker_error(address, self._timeout, consequence=consequence, hindrance=self._hindrance)

    def _run(self) -> None:
        """Run the thread's loop."""
        while not (self._is_stopping or self._refusal):
            now = time.monotonic()
            for message in self._step(now):
                self._connection.send(message)
            if self._progress.empty():
                self._progress.put(None)
            if not (self._is_broker_away or self._connection.refusal) and now - self._heard_at > WARN_AFTER_SECONDS:
                self._is_broker_away = True
                log.warning("no answer from the broker at %s; keeping the spectra", self._connection.address)
            if (wake_at := self._outbox.wake_at) is not None:
                self._is_idle = False
                self._waker.wait([self._connection.socket], wake_at - now)
                continue
            # Both of these come before the look at the handover, so that a block added meanwhile is not missed.
            on_delivered = self._on_delivered
            self._is_idle = True
            if self._handover:
                continue
            if on_delivered:
                self._connection.close()
                self._waker.close()
                on_delivered(self)
                return
            self._waker.wait([], seconds=None)

    def _step(self, now: float) -> list[m.Message]:
        """Take in the broker's replies and the caller's blocks, and return the messages to send."""
        replies = []
        if self._outbox.n_unacknowledged:
            replies = list(self._connection.receive())
        else:  # Silence counts only while an answer is awaited.
            self._heard_at = self._unstalled_at = now
        self._move_counter += 1
        try:
            for reply in replies:
                self._handle_reply(reply, now)
            for _ in range(len(self._handover)):
                self._outbox.add(*self._handover[0])
                self._handover.popleft()  # This comes second, so that the block is always in at least one queue.
            self._handover_bytes = sum(block.spectra.nbytes for block in list(self._handover))
            return [] if self._refusal else self._outbox.take_due(now, hurry=self._is_caller_waiting)
        finally:
            self._move_counter += 1

    def _handle_reply(self, reply: m.Message, now: float) -> None:
        # An error with an id answers a ping, or a request that is long over. Only one without refuses a batch.
        if isinstance(reply, m.Error) and not reply.id:
            self._refusal = self._refusal or reply
        elif isinstance(reply, m.Ack) and reply.seq < self._outbox.acknowledged_seq:
            cause = "its log was restored from a backup, or it lost power before they were synced to disk"
            message = f"the broker no longer has spectra that it acknowledged: {cause}"
            self._refusal = m.Error(code="lost", message=message)
        else:
            self._outbox.receive(reply, now)
        if isinstance(reply, m.Ack):
            self._heard_at = now
            self._is_broker_away = False
            self._busy_reason = reply.busy
            self._hindrance = reply.hindrance
            self._is_log_full = reply.full
            is_lasting = now - self._unstalled_at > min(2.0, self._timeout / 2)
            if not reply.busy or (reply.workers and not reply.full):
                self._unstalled_at = now
                self._has_warned_of_full_log = False
            elif reply.full and is_lasting and not self._has_warned_of_full_log:
                self._has_warned_of_full_log = True
                log.warning("%s; keeping the spectra", reply.busy)


def _count_spectra(blocks: list[OutgoingBlock]) -> int:
    return sum(len(block.spectra) for block in blocks)
