"""Get the model for a new lease, from the broker's latest checkpoint that loads or else by starting afresh."""

import io
import logging
from collections.abc import Iterator

from ossmf.compatibility.older_brokers import settings_of_new_model
from ossmf.core.online.model import Model
from ossmf.errors import InputError
from ossmf.storage.models import read_model
from ossmf.wire import messages as m

from ..flow_control import FlowControl
from .chunked_download import ChunkedDownload

log = logging.getLogger(__name__)


class CheckpointLoader:
    """The loader downloads a run's checkpoint in chunks. If that cannot be read, it goes on to the one before."""

    def __init__(self, lease: m.Lease, flow_control: FlowControl) -> None:
        self._lease = lease
        self._flow_control = flow_control
        self._begin(before=None)

    def _begin(self, before: int | None) -> None:
        """Begin to download the latest checkpoint, or the latest one before that position."""
        self._before = before
        self._checkpoint_position: int | None = None  # This is known from the first chunk on.
        self._file = io.BytesIO()
        self.download = ChunkedDownload(self._flow_control, start=0, item_bytes=1)

    def requests(self, now: float) -> Iterator[m.Resume]:
        # After the first chunk, the requests must name the same checkpoint even if a later one is stored meanwhile.
        before = self._before if self._checkpoint_position is None else self._checkpoint_position + 1
        while (span := self.download.next_span(now)) is not None:
            yield m.Resume(lease=self._lease.lease, before=before, offset=span.start, most_bytes=len(span))

    def receive(self, chunk: m.Checkpoint, now: float) -> Model | None:
        """Take a chunk, and return the model once its checkpoint is whole."""
        if chunk.offset != self.download.position or (self._before is not None and chunk.position >= self._before):
            return None
        if self._checkpoint_position not in (None, chunk.position):  # The checkpoint has just been replaced.
            self._begin(self._before)
            return None
        if not chunk.parts:
            return Model.empty(settings_of_new_model(chunk, self._lease), self._lease.bands)
        self._checkpoint_position = chunk.position
        size = chunk.size or 0
        n_bytes = sum(self._file.write(part.data) for part in chunk.parts)
        self.download.note_chunk(range(chunk.offset, chunk.offset + n_bytes), end=size, now=now)
        if n_bytes and self.download.position < size:
            return None
        self._file.seek(0)
        try:
            return read_model(self._file, f"the checkpoint of {self._lease.stream!r} at {chunk.position}")
        except InputError as error:
            log.warning("%s; trying an earlier checkpoint", error)
            self._begin(before=chunk.position)
            return None
