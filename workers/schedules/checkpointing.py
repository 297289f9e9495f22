"""A run's model on its way to the broker, and when it is worth sending."""

import io
from collections.abc import Iterator

import numpy as np

from ossmf.core.online.model import Model
from ossmf.storage.models import write_model
from ossmf.wire import messages as m

from ..flow_control import FlowControl

# A checkpoint is worth its bytes only if replaying the spectra since the last would take a while.
CHECKPOINT_SECONDS = 10.0
CHECKPOINT_SPECTRA = {"adaptive": 16_384, "paper": 1_000}
REQUESTED_SECONDS, REFUSED_SECONDS = 0.5, 60.0
PIECE_BYTES = 2**18  # the uplink may be far slower than the window suggests, and each piece is a sign of life
LAST_PIECE_BYTES = 16 * 2**20


class Checkpointing:
    def __init__(self, lease: m.Lease, line: FlowControl, *, position: int, now: float) -> None:
        self._lease, self._line = lease, line
        self._position = position  # of the last checkpoint begun or restored
        self._data = np.zeros(0, np.uint8)  # what is left to send of it
        self._size = 0
        self._at_rest = False
        self._last_piece = 0  # its place among the line's bytes
        self._sent_at = now

    def _has_rested(self, seconds: float, now: float) -> bool:
        """Since the last one, which the broker has had and has answered."""
        return not len(self._data) and self._line.settled >= self._last_piece and now - self._sent_at >= seconds

    def on_schedule(self, model: Model, now: float, *, crowding: float = 1) -> None:
        """Begin one if both enough time and enough spectra have passed."""
        is_worth_it = model.n_seen - self._position >= CHECKPOINT_SPECTRA[self._lease.settings.method]
        if is_worth_it and self._has_rested(crowding * CHECKPOINT_SECONDS, now):
            self._begin(model)

    def on_request(self, model: Model, *, accepted: int, now: float) -> None:
        """Begin one unless the broker has `accepted` one at this position, or may be about to."""
        if model.n_seen > accepted and self._has_rested(REQUESTED_SECONDS, now):
            self._begin(model)

    def at_rest(self, model: Model, now: float) -> None:
        """The broker ends the lease on this one. If it has not done so, it had no room, and is asked again later."""
        is_new = not self._at_rest or model.n_seen != self._position
        if self._has_rested(0 if is_new else REFUSED_SECONDS, now):
            self._begin(model, at_rest=True)

    def pieces(self, now: float) -> Iterator[m.Checkpoint]:
        """As many as the line has room for. One at a time goes in any case, or reports could crowd them out."""
        line = self._line
        while len(self._data) and (line.can_send or line.settled >= self._last_piece):
            yield self._piece(min(line.piece_bytes, PIECE_BYTES))
            self._last_piece, self._sent_at = line.sent, now

    def last(self, model: Model) -> Iterator[m.Checkpoint]:
        """All at once, from a worker that is leaving."""
        if model.n_seen != self._position:
            self._begin(model)
        while len(self._data):
            yield self._piece(LAST_PIECE_BYTES)

    def _begin(self, model: Model, at_rest: bool = False) -> None:
        file = io.BytesIO()
        write_model(model, file)
        self._data = np.frombuffer(file.getbuffer(), np.uint8)
        self._position, self._size, self._at_rest = model.n_seen, len(self._data), at_rest

    def _piece(self, size: int) -> m.Checkpoint:
        offset, part = self._size - len(self._data), self._data[:size]
        self._data = self._data[size:] if size < len(self._data) else np.zeros(0, np.uint8)
        return m.Checkpoint(
            lease=self._lease.lease,
            position=self._position,
            parts=[part],
            offset=offset,
            size=self._size,
            at_rest=self._at_rest,
        )
