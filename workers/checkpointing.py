"""A run's model on its way to the broker and back, and when it is worth sending."""

import io

import numpy as np

from ossmf.core.model import Model
from ossmf.storage.models import read_model, write_model
from ossmf.wire import messages as m
from ossmf.wire.settings import settings_of

# A checkpoint is worth its bytes only if replaying the spectra since the last would take a while.
CHECKPOINT_SECONDS = 10.0
CHECKPOINT_SPECTRA = {"adaptive": 16_384, "paper": 1_000}
PART_BYTES = 16 * 2**20


class Checkpointing:
    def __init__(self, lease: m.Lease, now: float) -> None:
        self._lease = lease
        self._position = 0  # of the last checkpoint sent or restored
        self._not_before = now + CHECKPOINT_SECONDS

    def restore(self, checkpoint: m.Checkpoint) -> Model:
        """The model in it, or a new one if it is empty. Raises InputError if it cannot be read."""
        if not checkpoint.parts:
            return Model.empty(settings_of(self._lease), self._lease.bands)
        file = io.BytesIO(b"".join(part.data for part in checkpoint.parts))
        model = read_model(file, f"the checkpoint of {self._lease.stream!r} at {checkpoint.position}")
        self._position = model.n_seen
        return model

    def on_schedule(self, model: Model, now: float) -> m.Checkpoint | None:
        """A checkpoint, if both enough time and enough spectra have passed."""
        unsaved = model.n_seen - self._position
        if now < self._not_before or unsaved < CHECKPOINT_SPECTRA[self._lease.settings.method]:
            return None
        self._not_before = now + CHECKPOINT_SECONDS
        return self.on_request(model)

    def on_request(self, model: Model, again: bool = False) -> m.Checkpoint | None:
        """A checkpoint, unless the last was at the same position and is not wanted `again`."""
        if model.n_seen == self._position and not again:
            return None
        file = io.BytesIO()
        write_model(model, file)
        data = np.frombuffer(file.getbuffer(), np.uint8)
        parts = np.split(data, range(PART_BYTES, len(data), PART_BYTES))
        self._position = model.n_seen
        return m.Checkpoint(lease=self._lease.lease, position=model.n_seen, parts=parts)
