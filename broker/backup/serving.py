"""The broker's side of `ossmf backup`: one snapshot at a time, given out in pieces."""

import numpy as np

from ossmf.errors import RefusedError
from ossmf.wire import messages as m

from ..log import Log
from ..log.snapshot import Snapshot

PIECE_BYTES = 4 * 2**20
SILENCE_SECONDS = 30.0  # after which a backup has been given up


class Backups:
    def __init__(self, log: Log) -> None:
        self._log = log
        self._snapshot: Snapshot | None = None
        self._name = ""
        self._heard_at = 0.0

    def begin(self, request: m.Backup, now: float) -> m.Listing:
        if self._snapshot is None:
            self._snapshot, self._name = self._log.snapshot(), request.name
        elif request.name != self._name:
            raise RefusedError(f"another backup is under way, or ended within {SILENCE_SECONDS:g} s", "limit")
        self._heard_at = now
        return m.Listing(id=request.id, files=self._snapshot.files)

    def copy(self, request: m.Copy, now: float) -> m.Copied:
        snapshot, data = self._snapshot, b""
        if request.name != self._name or (snapshot and request.file < snapshot.reached):
            raise RefusedError("the broker has restarted, or given this backup up: begin again", "expired")
        if snapshot and request.file < len(snapshot.files):
            self._heard_at = now
            data = snapshot.read(request.file, offset=request.offset, most_bytes=min(request.most_bytes, PIECE_BYTES))
        else:
            self._end()
        return m.Copied(id=request.id, data=np.frombuffer(data, np.uint8))

    def expire(self, now: float) -> None:
        if self._snapshot and now - self._heard_at > SILENCE_SECONDS:
            self._end()
            self._name = ""

    def _end(self) -> None:
        if self._snapshot:
            self._snapshot.close()
        self._snapshot = None
