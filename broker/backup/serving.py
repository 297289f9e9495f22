"""The broker answers the requests of `ossmf backup`."""

import numpy as np

from ossmf.errors import RefusedError
from ossmf.wire import messages as m

from ..log import Log
from ..log.backup_snapshot import Snapshot

MAX_CHUNK_BYTES = 4 * 2**20
# A backup whose client has been silent for this long is cancelled.
TIMEOUT_SECONDS = 30.0


class BackupServer:
    """The server holds one snapshot of the log at a time, and gives it out in chunks."""

    def __init__(self, log: Log) -> None:
        self._log = log
        self._snapshot: Snapshot | None = None
        self._backup_name = ""
        self._heard_at = 0.0

    def begin(self, request: m.Backup, now: float) -> m.Listing:
        """Take a snapshot and list its files. A repeat of the request gets the same list."""
        if self._snapshot is None:
            self._snapshot = self._log.snapshot()
            self._backup_name = request.name
        elif request.name != self._backup_name:
            raise RefusedError(f"another backup is under way, or ended within {TIMEOUT_SECONDS:g} s", "limit")
        self._heard_at = now
        return m.Listing(id=request.id, files=self._snapshot.files)

    def read_chunk(self, request: m.Copy, now: float) -> m.Copied:
        """Return a chunk of one file. A request for the file after the last ends the backup."""
        snapshot = self._snapshot
        data = b""
        if request.name != self._backup_name or (snapshot and request.file < snapshot.current_file):
            raise RefusedError("the broker has restarted, or has cancelled this backup: begin again", "expired")
        if snapshot and request.file < len(snapshot.files):
            self._heard_at = now
            data = snapshot.read(
                request.file, offset=request.offset, max_bytes=min(request.most_bytes, MAX_CHUNK_BYTES)
            )
        else:
            self._close_snapshot()
        return m.Copied(id=request.id, data=np.frombuffer(data, np.uint8))

    def expire(self, now: float) -> None:
        if self._snapshot and now - self._heard_at > TIMEOUT_SECONDS:
            self._close_snapshot()
            self._backup_name = ""

    def _close_snapshot(self) -> None:
        if self._snapshot:
            self._snapshot.close()
        self._snapshot = None
