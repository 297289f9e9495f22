"""A run's model on its way from the broker: the latest checkpoint that loads, or else a new one."""

import io
import logging
from collections.abc import Iterator

from ossmf.compatibility.settings import meant_by
from ossmf.core.online.model import Model
from ossmf.errors import InputError
from ossmf.storage.models import read_model
from ossmf.wire import messages as m

from ..flow_control import FlowControl
from .chunked_requests import Pulling

log = logging.getLogger(__name__)


class Resuming:
    def __init__(self, lease: m.Lease, line: FlowControl) -> None:
        self._lease, self._line = lease, line
        self._begin(before=None)

    def _begin(self, before: int | None) -> None:
        self._before = before
        self._position: int | None = None  # of the checkpoint that is coming
        self._file = io.BytesIO()
        self.pulling = Pulling(self._line, start=0, item_bytes=1)

    def requests(self, now: float) -> Iterator[m.Resume]:
        before = self._before if self._position is None else self._position + 1
        while (span := self.pulling.next_span(now)) is not None:
            yield m.Resume(lease=self._lease.lease, before=before, offset=span.start, most_bytes=len(span))

    def receive(self, piece: m.Checkpoint, now: float) -> Model | None:
        """The model, once it is whole."""
        if piece.offset != self.pulling.reached or (self._before is not None and piece.position >= self._before):
            return None
        if self._position not in (None, piece.position):  # it has just been replaced
            self._begin(self._before)
            return None
        if not piece.parts:
            return Model.empty(meant_by(piece.settings or self._lease.settings), self._lease.bands)
        self._position, size = piece.position, piece.size or 0
        count = sum(self._file.write(part.data) for part in piece.parts)
        self.pulling.take(range(piece.offset, piece.offset + count), end=size, now=now)
        if count and self.pulling.reached < size:
            return None
        self._file.seek(0)
        try:
            return read_model(self._file, f"the checkpoint of {self._lease.stream!r} at {piece.position}")
        except InputError as error:
            log.warning("%s; going further back", error)
            self._begin(before=piece.position)
            return None
