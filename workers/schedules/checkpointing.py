"""Decide when a run's model is worth saving as a checkpoint, and send that to the broker in chunks."""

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
# These are the least intervals before a checkpoint that the broker asks for, and after one that it had no room for.
REQUESTED_SECONDS = 0.5
REFUSED_SECONDS = 60.0
# The uplink may be far slower than the window suggests, and each chunk shows the broker that the worker is alive.
MAX_CHUNK_BYTES = 2**18
HANDOVER_CHUNK_BYTES = 16 * 2**20


class CheckpointSchedule:
    """A checkpoint begins as a matter of routine, at the broker's request, or when an idle run comes to rest."""

    def __init__(self, lease: m.Lease, flow_control: FlowControl, *, position: int, now: float) -> None:
        self._lease = lease
        self._flow_control = flow_control
        # The next four describe the last checkpoint that was begun or restored.
        self._position = position
        self._unsent = np.zeros(0, np.uint8)
        self._size = 0
        self._is_at_rest = False
        # The flow control had counted this many bytes once the latest chunk had left.
        self._last_chunk_end = 0
        self._sent_at = now

    def _may_begin_after(self, seconds: float, now: float) -> bool:
        """Return whether the last checkpoint is wholly sent and settled, and left at least `seconds` ago."""
        is_settled = not len(self._unsent) and self._flow_control.settled_bytes >= self._last_chunk_end
        return is_settled and now - self._sent_at >= seconds

    def begin_if_due(self, model: Model, now: float, *, interval_factor: float = 1) -> None:
        """Begin a checkpoint if both enough time and enough spectra have passed."""
        is_worth_it = model.n_seen - self._position >= CHECKPOINT_SPECTRA[self._lease.settings.method]
        if is_worth_it and self._may_begin_after(interval_factor * CHECKPOINT_SECONDS, now):
            self._begin(model)

    def begin_on_request(self, model: Model, *, accepted_position: int, now: float) -> None:
        """Begin a checkpoint unless the broker has accepted one at the model's position, or may be about to."""
        if model.n_seen > accepted_position and self._may_begin_after(REQUESTED_SECONDS, now):
            self._begin(model)

    def begin_at_rest(self, model: Model, now: float) -> None:
        """Begin the checkpoint on which the broker ends the lease and parks the run.

        If the lease goes on after such a checkpoint, the broker had no room for it, and it is sent again later.
        """
        is_new = not self._is_at_rest or model.n_seen != self._position
        if self._may_begin_after(0 if is_new else REFUSED_SECONDS, now):
            self._begin(model, at_rest=True)

    def chunks(self, now: float) -> Iterator[m.Checkpoint]:
        """Yield as many chunks as the window allows. One at a time goes in any case, or reports could starve them."""
        flow_control = self._flow_control
        while len(self._unsent) and (flow_control.can_send or flow_control.settled_bytes >= self._last_chunk_end):
            yield self._take_chunk(min(flow_control.chunk_bytes, MAX_CHUNK_BYTES))
            self._last_chunk_end = flow_control.sent_bytes
            self._sent_at = now

    def last_chunks(self, model: Model) -> Iterator[m.Checkpoint]:
        """Yield all the chunks of a current checkpoint at once, for a worker that is leaving."""
        if model.n_seen != self._position:
            self._begin(model)
        while len(self._unsent):
            yield self._take_chunk(HANDOVER_CHUNK_BYTES)

    def _begin(self, model: Model, at_rest: bool = False) -> None:
        file = io.BytesIO()
        write_model(model, file)
        self._unsent = np.frombuffer(file.getbuffer(), np.uint8)
        self._position = model.n_seen
        self._size = len(self._unsent)
        self._is_at_rest = at_rest

    def _take_chunk(self, size: int) -> m.Checkpoint:
        offset = self._size - len(self._unsent)
        part = self._unsent[:size]
        # An empty slice would keep the whole checkpoint in memory.
        self._unsent = self._unsent[size:] if size < len(self._unsent) else np.zeros(0, np.uint8)
        return m.Checkpoint(
            lease=self._lease.lease,
            position=self._position,
            parts=[part],
            offset=offset,
            size=self._size,
            at_rest=self._is_at_rest,
        )
