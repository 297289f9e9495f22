"""Batch a publisher's spectra, number the batches, and keep them until they are acknowledged.

This uses no sockets or clocks. It follows these rules:

- A lone spectrum leaves at once. Those that follow gather until a batch is full, or until the last batch has been
  acknowledged and a little more time has passed, because tiny batches would keep the broker too busy to be quick. That
  time is a multiple of how long the broker has lately kept batches waiting, so it is short unless the broker is busy.
- The `SendWindow` says how large a batch is, and how much may be in flight.
- Silence alone is no reason to send again. The `LossDetector` tells a lost batch from a late one.
- The broker takes batches only in order. After a loss or a refusal, the oldest goes alone as a probe,
  and the rest follow once it is acknowledged.
"""

import math
from collections import deque
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from ossmf.core.arrays import Array
from ossmf.wire import messages as m

from .loss_detector import LossDetector
from .send_window import SendWindow

PING_AFTER_SECONDS = 1.0
# Sending pauses for a time within these bounds after the broker has said that it is busy.
MIN_BUSY_PAUSE_SECONDS, MAX_BUSY_PAUSE_SECONDS = 0.05, 0.5
MIN_GATHER_SECONDS, MAX_GATHER_SECONDS = 0.002, 0.25
GATHER_FACTOR = 3
# Each label counts as this many bytes, so that the longest labels on the shortest spectra still fit in a message.
LABEL_BYTES = 128


class OutgoingBlock(NamedTuple):
    """A block holds spectra that are to be sent, with their coordinates and labels."""

    spectra: Array
    coords: Array | None = None
    labels: list[str] | None = None

    @property
    def layout(self) -> tuple[object, int, bool]:
        """The properties that must agree for two blocks to share a batch."""
        return self.spectra.dtype, 0 if self.coords is None else self.coords.shape[1], self.labels is None

    @property
    def row_bytes(self) -> int:
        return int(self.spectra[0].nbytes) + (LABEL_BYTES if self.labels else 0)

    def rows(self, selection: slice) -> "OutgoingBlock":
        coords = None if self.coords is None else self.coords[selection]
        return OutgoingBlock(self.spectra[selection], coords, self.labels and self.labels[selection])


@dataclass
class _PendingBatch:
    """A batch that has its sequence number, and has not been acknowledged."""

    batch: m.Batch
    sent_at: float = 0.0
    # This many bytes were in flight once it had left, its own included.
    bytes_in_flight: int = 0


class Outbox:
    """An outbox holds one publisher's spectra, first as queued blocks and then as pending batches.

    The keyword arguments of the constructor are further fields of every batch.

    Attributes
    ----------
    n_unacknowledged, unacknowledged_bytes
        These count the spectra that are queued or pending, and their bytes.
    n_acknowledged
        This counts the spectra that the broker has acknowledged.
    acknowledged_seq
        This is the sequence number of the last batch that the broker has acknowledged.
    """

    def __init__(self, stream: str, run: int, publisher: str, **batch_fields: Any) -> None:
        self._make_batch = partial(m.Batch, stream=stream, run=run, publisher=publisher, **batch_fields)
        self._queued: deque[OutgoingBlock] = deque()
        self._queued_bytes = 0
        self._pending: deque[_PendingBatch] = deque()
        self._n_in_flight = 0  # This many of the oldest pending batches have been sent.
        self.acknowledged_seq = 0
        self._is_probing = False
        self._paused_until: float | None = None
        self._gather_until = 0.0
        self._loss_detector = LossDetector(PING_AFTER_SECONDS)
        self.window = SendWindow()
        self.n_unacknowledged = 0
        self.unacknowledged_bytes = 0
        self.n_acknowledged = 0

    def add(self, spectra: Array, coords: Array | None, labels: list[str] | None = None) -> None:
        """Queue arrays that nobody else will change."""
        self._queued.append(OutgoingBlock(spectra, coords, labels))
        self._queued_bytes += spectra.nbytes
        self.unacknowledged_bytes += spectra.nbytes
        self.n_unacknowledged += len(spectra)

    def receive(self, message: m.Message, now: float) -> None:
        """Act on an acknowledgement, or on the answer to a ping."""
        if isinstance(message, m.Ack):
            self._acknowledge(message, now)
        elif self._loss_detector.shows_loss(message):
            self._restart_from_oldest()

    @property
    def wake_at(self) -> float | None:
        """The time at which to call `take_due` again if nothing else happens, or None if the outbox is empty."""
        if self._pending:
            return self._loss_detector.ping_at if self._paused_until is None else self._paused_until
        return self._gather_until if self._queued else None

    def take_due(self, now: float, hurry: bool = False) -> list[m.Message]:
        """Return the messages to send now, and count them as sent. With `hurry`, spectra do not wait to gather."""
        if self._paused_until is not None and now < self._paused_until:
            return []
        self._paused_until = None
        while self._can_form_batch(now, hurry):
            self._pending.append(_PendingBatch(self._form_batch()))
            gather_seconds = MIN_GATHER_SECONDS + GATHER_FACTOR * self.window.queue_seconds
            self._gather_until = now + min(gather_seconds, MAX_GATHER_SECONDS)
        to_send = list(islice(self._pending, self._n_in_flight, 1 if self._is_probing else None))
        if to_send and not self._n_in_flight:
            self._loss_detector.begin(now)
        bytes_in_flight = sum(pending.batch.spectra.nbytes for pending in islice(self._pending, self._n_in_flight))
        for pending in to_send:
            bytes_in_flight += pending.batch.spectra.nbytes
            pending.sent_at = now
            pending.bytes_in_flight = bytes_in_flight
        self._n_in_flight += len(to_send)
        return [*(pending.batch for pending in to_send), *self._loss_detector.take_due_pings(now)]

    def unacknowledged(self) -> list[OutgoingBlock]:
        batches = [pending.batch for pending in list(self._pending)]
        return [OutgoingBlock(batch.spectra, batch.coords, batch.labels) for batch in batches] + list(self._queued)

    def _acknowledge(self, ack: m.Ack, now: float) -> None:
        while self._pending and self._pending[0].batch.seq <= ack.seq:
            oldest = self._pending.popleft()
            spectra = oldest.batch.spectra
            self.n_unacknowledged -= len(spectra)
            self.unacknowledged_bytes -= spectra.nbytes
            self.n_acknowledged += len(spectra)
            self.acknowledged_seq = oldest.batch.seq
            self.window.measure(spectra.nbytes, bytes_in_flight=oldest.bytes_in_flight, seconds=now - oldest.sent_at)
            self._n_in_flight = max(self._n_in_flight - 1, 0)
            self._is_probing = False
            self._paused_until = None
            if self._n_in_flight:
                self._loss_detector.begin(now)
            else:
                self._loss_detector.end()
        if ack.busy and ack.seq == self.acknowledged_seq and self._pending:
            # The longer a probe takes, the more of the link it uses, so the longer the pause before the next.
            round_trip = now - self._pending[0].sent_at
            self._paused_until = now + min(MIN_BUSY_PAUSE_SECONDS + 2 * round_trip, MAX_BUSY_PAUSE_SECONDS)
            self._restart_from_oldest()

    def _restart_from_oldest(self) -> None:
        self._is_probing = True
        self._n_in_flight = 0
        self._loss_detector.end()

    def _can_form_batch(self, now: float, hurry: bool) -> bool:
        if not self._queued:
            return False
        if not self._pending:
            return hurry or now >= self._gather_until or self._queued_bytes >= self.window.batch_bytes
        has_room = self.unacknowledged_bytes - self._queued_bytes < self.window.bytes
        return has_room and (hurry or self._queued_bytes >= self.window.batch_bytes)

    def _form_batch(self) -> m.Batch:
        """Join the oldest queued blocks of one layout into the next batch."""
        free_bytes = self.window.batch_bytes
        layout = self._queued[0].layout
        blocks = []
        while self._queued and free_bytes > 0 and self._queued[0].layout == layout:
            blocks.append(self._take_queued(free_bytes))
            free_bytes -= len(blocks[-1].spectra) * blocks[-1].row_bytes
        spectra, coords, labels = blocks[0]
        if len(blocks) > 1:
            spectra = np.concatenate([block.spectra for block in blocks])
            if coords is not None:
                coords = np.concatenate([block.coords for block in blocks if block.coords is not None])
            labels = labels and [label for block in blocks for label in block.labels or ()]
        self._queued_bytes -= spectra.nbytes
        seq = self.acknowledged_seq + len(self._pending) + 1
        return self._make_batch(seq=seq, spectra=spectra, coords=coords, labels=labels)

    def _take_queued(self, free_bytes: int) -> OutgoingBlock:
        """Remove and return the oldest block, or as many of its spectra as it takes to fill `free_bytes`."""
        block = self._queued.popleft()
        if (count := math.ceil(free_bytes / block.row_bytes)) >= len(block.spectra):
            return block
        self._queued.appendleft(block.rows(slice(count, None)))
        return block.rows(slice(count))
