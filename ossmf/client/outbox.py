"""A publisher's logic, without sockets or clocks: batch, number, and keep until acknowledged.

- A lone spectrum leaves at once. Those that follow gather until a batch is full, or until the last has been
  acknowledged and a little longer has passed: tiny batches would keep the broker too busy to be quick. That wait is a
  multiple of the time that the broker has lately kept batches waiting, so it is short unless the broker is busy.
- The `Window` says how large a batch is, and how much may be on its way.
- Silence alone is no reason to send again: the `LossDetector` tells a lost batch from a late one.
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
from .send_window import Window

SILENCE_SECONDS = 1.0
BUSY_SECONDS, MOST_BUSY_SECONDS = 0.05, 0.5
LEAST_GATHER_SECONDS, MOST_GATHER_SECONDS, GATHER_FACTOR = 0.002, 0.25, 3
LABEL_BYTES = 128  # so that the longest labels on the shortest spectra still fit in a message


class Part(NamedTuple):
    """Some spectra, with what belongs to each."""

    spectra: Array
    coords: Array | None = None
    labels: list[str] | None = None

    @property
    def form(self) -> tuple[object, int, bool]:
        """What must agree for two parts to share a batch."""
        return self.spectra.dtype, 0 if self.coords is None else self.coords.shape[1], self.labels is None

    @property
    def row_bytes(self) -> int:
        return int(self.spectra[0].nbytes) + (LABEL_BYTES if self.labels else 0)

    def rows(self, which: slice) -> "Part":
        coords = None if self.coords is None else self.coords[which]
        return Part(self.spectra[which], coords, self.labels and self.labels[which])


@dataclass
class _Numbered:
    batch: m.Batch
    sent_at: float = 0.0
    load: int = 0  # bytes on their way once it had left, its own included


class Outbox:
    def __init__(self, stream: str, run: int, publisher: str, **more: Any) -> None:
        """`more` are further fields of every batch."""
        self._batch = partial(m.Batch, stream=stream, run=run, publisher=publisher, **more)
        self._waiting: deque[Part] = deque()
        self._waiting_bytes = 0
        self._numbered: deque[_Numbered] = deque()
        self._sent = 0  # how many of the numbered batches are on their way
        self.acknowledged = 0
        self._probing = False
        self._paused_until: float | None = None
        self._gather_until = 0.0
        self._vigil = LossDetector(SILENCE_SECONDS)
        self.window = Window()
        self.spectra = 0  # not yet acknowledged
        self.bytes = 0
        self.delivered = 0  # spectra

    def add(self, spectra: Array, coords: Array | None, labels: list[str] | None = None) -> None:
        """Queue arrays that nobody else will change."""
        self._waiting.append(Part(spectra, coords, labels))
        self._waiting_bytes += spectra.nbytes
        self.bytes += spectra.nbytes
        self.spectra += len(spectra)

    def receive(self, message: m.Message, now: float) -> None:
        if isinstance(message, m.Ack):
            self._acknowledge(message, now)
        elif self._vigil.shows_loss(message):
            self._go_back()

    @property
    def wake_at(self) -> float | None:
        """When to call `due` again, if nothing else happens."""
        if self._numbered:
            return self._vigil.ping_at if self._paused_until is None else self._paused_until
        return self._gather_until if self._waiting else None

    def due(self, now: float, hurry: bool = False) -> list[m.Message]:
        """What to send now."""
        if self._paused_until is not None and now < self._paused_until:
            return []
        self._paused_until = None
        while self._can_number(now, hurry):
            self._numbered.append(_Numbered(self._next_batch()))
            wait = LEAST_GATHER_SECONDS + GATHER_FACTOR * self.window.queue_seconds
            self._gather_until = now + min(wait, MOST_GATHER_SECONDS)
        leaving = list(islice(self._numbered, self._sent, 1 if self._probing else None))
        if leaving and not self._sent:
            self._vigil.begin(now)
        load = sum(one.batch.spectra.nbytes for one in islice(self._numbered, self._sent))
        for one in leaving:
            load += one.batch.spectra.nbytes
            one.sent_at, one.load = now, load
        self._sent += len(leaving)
        return [*(one.batch for one in leaving), *self._vigil.due(now)]

    def unacknowledged(self) -> list[Part]:
        batches = [one.batch for one in list(self._numbered)]
        return [Part(batch.spectra, batch.coords, batch.labels) for batch in batches] + list(self._waiting)

    def _acknowledge(self, ack: m.Ack, now: float) -> None:
        while self._numbered and self._numbered[0].batch.seq <= ack.seq:
            done = self._numbered.popleft()
            spectra = done.batch.spectra
            self.spectra -= len(spectra)
            self.bytes -= spectra.nbytes
            self.delivered += len(spectra)
            self.acknowledged = done.batch.seq
            self.window.measure(spectra.nbytes, load=done.load, seconds=now - done.sent_at)
            self._sent = max(self._sent - 1, 0)
            self._probing, self._paused_until = False, None
            if self._sent:
                self._vigil.begin(now)
            else:
                self._vigil.end()
        if ack.busy and ack.seq == self.acknowledged and self._numbered:
            # The longer a probe takes, the more of the link it uses.
            took = now - self._numbered[0].sent_at
            self._paused_until = now + min(BUSY_SECONDS + 2 * took, MOST_BUSY_SECONDS)
            self._go_back()

    def _go_back(self) -> None:
        self._probing, self._sent = True, 0
        self._vigil.end()

    def _can_number(self, now: float, hurry: bool) -> bool:
        if not self._waiting:
            return False
        if not self._numbered:
            return hurry or now >= self._gather_until or self._waiting_bytes >= self.window.batch_bytes
        has_room = self.bytes - self._waiting_bytes < self.window.bytes
        return has_room and (hurry or self._waiting_bytes >= self.window.batch_bytes)

    def _next_batch(self) -> m.Batch:
        room, form = self.window.batch_bytes, self._waiting[0].form
        parts = []
        while self._waiting and room > 0 and self._waiting[0].form == form:
            parts.append(self._take(room))
            room -= len(parts[-1].spectra) * parts[-1].row_bytes
        spectra, coords, labels = parts[0]
        if len(parts) > 1:
            spectra = np.concatenate([part.spectra for part in parts])
            if coords is not None:
                coords = np.concatenate([part.coords for part in parts if part.coords is not None])
            labels = labels and [label for part in parts for label in part.labels or ()]
        self._waiting_bytes -= spectra.nbytes
        seq = self.acknowledged + len(self._numbered) + 1
        return self._batch(seq=seq, spectra=spectra, coords=coords, labels=labels)

    def _take(self, room: int) -> Part:
        """The oldest block, or as many of its spectra as it takes to fill the room."""
        part = self._waiting.popleft()
        if (count := math.ceil(room / part.row_bytes)) >= len(part.spectra):
            return part
        self._waiting.appendleft(part.rows(slice(count, None)))
        return part.rows(slice(count))
