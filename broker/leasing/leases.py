"""These records hold what the broker knows of each worker, and of each lease."""

from dataclasses import dataclass, field

from ossmf.wire import messages as m
from ossmf.wire.codec import Frame
from ossmf.wire.keys import Grant

from ..runs.run import Run

# A worker that has been silent for this long counts as dead.
SILENCE_SECONDS = 5.0
# A worker that announces a large message gets the time that it would take at this rate.
SLOWEST_BYTES_PER_SECOND = 2**16


@dataclass(eq=False, kw_only=True)
class ActiveLease:
    """A lease grants one run to one worker."""

    name: str
    run: Run
    worker: "ConnectedWorker"
    # This is the serial number of the last report that was accepted.
    report_serial: int = 0
    # The worker has been sent the spectra up to this position.
    sent_until: int = 0
    # These fetches wait for an answer. They are keyed by position, and each has its deadline.
    fetches: dict[int, tuple[m.Fetch, float]] = field(default_factory=dict)
    # This is the position of the last checkpoint that was accepted.
    checkpoint_position: int = 0
    # This says whether the model had nothing left to do at that checkpoint.
    is_checkpoint_at_rest: bool = False
    # These chunks of the next checkpoint have come so far.
    chunks: list[Frame] = field(default_factory=list)
    # This is the position of the checkpoint to which the chunks belong.
    chunks_position: int = 0

    def assemble(self, chunk: m.Checkpoint) -> list[Frame] | None:
        """Add a chunk of a checkpoint. Return the whole if this is its last chunk and none is missing."""
        if chunk.offset == 0:
            self.chunks = []
            self.chunks_position = chunk.position
        if (chunk.position, chunk.offset) != (self.chunks_position, sum(map(len, self.chunks))):
            return None
        self.chunks += [part.data for part in chunk.parts]
        if chunk.size not in (None, sum(map(len, self.chunks))):
            return None
        whole = self.chunks
        self.chunks = []
        return whole


@dataclass(eq=False, kw_only=True)
class ConnectedWorker:
    """A worker counts as connected for as long as the broker keeps hearing from it."""

    peer: bytes
    heartbeat: m.Heartbeat
    grant: Grant
    heard_at: float = 0.0
    # The worker counts as dead after this time, unless it is heard from before.
    gone_at: float = 0.0
    leases: list[ActiveLease] = field(default_factory=list)

    @property
    def name(self) -> str:
        return self.heartbeat.worker

    def note_message(self, peer: bytes, now: float, pending_bytes: int = 0) -> None:
        """Extend the worker's deadline. `pending_bytes` is the size of a large message that it has announced."""
        self.peer = peer
        self.heard_at = now
        self.gone_at = now + SILENCE_SECONDS + min(pending_bytes / SLOWEST_BYTES_PER_SECOND, 600)
