"""A publisher's logic, without sockets or clocks: batch, number, and resend until acknowledged.

- A lone spectrum leaves at once. Those that follow gather until a batch is full, or until the last has been
  acknowledged and a few milliseconds have passed: tiny batches would keep the broker too busy to be quick.
- The broker takes batches only in order. After silence or a refusal, the oldest goes alone as a probe,
  and the rest follow once it is acknowledged.
"""

from collections import deque
from functools import partial

import numpy as np

from ..core.arrays import Array
from ..wire import messages as m

BATCH_BYTES = 2**20
WINDOW_BYTES = 8 * 2**20
RESEND_SECONDS = 1.0
BUSY_SECONDS = 0.05
GATHER_SECONDS, GATHER_BYTES = 0.008, 2**16


class Outbox:
    def __init__(self, stream: str, run: int, publisher: str, log: str | None = None) -> None:
        self._batch = partial(m.Batch, stream=stream, run=run, publisher=publisher, log=log)
        self._waiting: deque[tuple[Array, Array | None]] = deque()
        self._waiting_bytes = 0
        self._numbered: deque[m.Batch] = deque()
        self._sent = 0  # how many of the numbered batches are on their way
        self.acknowledged = 0
        self._probing = False
        self._resend_at: float | None = None
        self._gather_until = 0.0
        self.spectra = 0  # not yet acknowledged
        self.bytes = 0

    def add(self, spectra: Array, coords: Array | None) -> None:
        """Queue arrays that nobody else will change."""
        rows = max(BATCH_BYTES // spectra[0].nbytes, 1)
        for start in range(0, len(spectra), rows):
            part = slice(start, start + rows)
            self._waiting.append((spectra[part], None if coords is None else coords[part]))
        self._waiting_bytes += spectra.nbytes
        self.bytes += spectra.nbytes
        self.spectra += len(spectra)

    def acknowledge(self, ack: m.Ack, now: float) -> None:
        if ack.seq > self.acknowledged:
            while self._numbered and self._numbered[0].seq <= ack.seq:
                batch = self._numbered.popleft()
                self.spectra -= len(batch.spectra)
                self.bytes -= batch.spectra.nbytes
                self._sent = max(self._sent - 1, 0)
                self.acknowledged = batch.seq
            self._probing = False
            self._resend_at = now + RESEND_SECONDS if self._numbered else None
        if ack.busy and ack.seq == self.acknowledged and self._numbered:
            self._probing, self._sent = True, 1
            self._resend_at = now + BUSY_SECONDS

    @property
    def wake_at(self) -> float | None:
        """When to call `due` again, if nothing else happens."""
        return self._resend_at if self._numbered or not self._waiting else self._gather_until

    def due(self, now: float, hurry: bool = False) -> list[m.Batch]:
        """The batches to send now."""
        if self._resend_at is not None and now >= self._resend_at:
            self._probing, self._sent, self._resend_at = True, 0, None
        while self._can_number(hurry or now >= self._gather_until):
            self._numbered.append(self._next_batch())
            self._gather_until = now + GATHER_SECONDS
        batches = list(self._numbered)[self._sent : 1 if self._probing else None]
        self._sent += len(batches)
        if batches and self._resend_at is None:
            self._resend_at = now + RESEND_SECONDS
        return batches

    def unacknowledged(self) -> list[tuple[Array, Array | None]]:
        return [(batch.spectra, batch.coords) for batch in self._numbered] + list(self._waiting)

    def _can_number(self, gathered: bool) -> bool:
        if not self._numbered:
            return bool(self._waiting) and (gathered or self._waiting_bytes >= GATHER_BYTES)
        return self._waiting_bytes >= BATCH_BYTES and self.bytes - self._waiting_bytes < WINDOW_BYTES

    def _next_batch(self) -> m.Batch:
        parts = [self._waiting.popleft()]
        size, form = parts[0][0].nbytes, _form(*parts[0])
        while self._waiting and size < BATCH_BYTES and _form(*self._waiting[0]) == form:
            parts.append(self._waiting.popleft())
            size += parts[-1][0].nbytes
        self._waiting_bytes -= size
        spectra, coords = parts[0]
        if len(parts) > 1:
            spectra = np.concatenate([part for part, _ in parts])
            if coords is not None:
                coords = np.concatenate([part for _, part in parts if part is not None])
        seq = self.acknowledged + len(self._numbered) + 1
        return self._batch(seq=seq, spectra=spectra, coords=coords)


def _form(spectra: Array, coords: Array | None) -> tuple[object, int]:
    """What must agree for two parts to share a batch."""
    return spectra.dtype, 0 if coords is None else coords.shape[1]
