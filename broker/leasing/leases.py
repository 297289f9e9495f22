"""What the broker knows of a worker, and of each run that it holds."""

from dataclasses import dataclass, field

from ossmf.wire import messages as m
from ossmf.wire.codec import Frame
from ossmf.wire.keys import Grant

from ..runs.run import Run

SILENCE_SECONDS = 5.0
SLOWEST_BYTES_A_SECOND = 2**16


@dataclass(eq=False, kw_only=True)
class Lease:
    name: str
    run: Run
    worker: "Worker"
    reported: int = 0
    served: int = 0  # the position up to which it has been given spectra
    fetches: dict[int, tuple[m.Fetch, float]] = field(default_factory=dict)  # by position, with their deadlines
    checkpointed: int = 0
    at_rest: bool = False  # as of that checkpoint
    pieces: list[Frame] = field(default_factory=list)  # of the next
    pieces_position: int = 0

    def assemble(self, piece: m.Checkpoint) -> list[Frame] | None:
        """The whole checkpoint, if this is its last piece and none is missing."""
        if piece.offset == 0:
            self.pieces, self.pieces_position = [], piece.position
        if (piece.position, piece.offset) != (self.pieces_position, sum(map(len, self.pieces))):
            return None
        self.pieces += [part.data for part in piece.parts]
        if piece.size not in (None, sum(map(len, self.pieces))):
            return None
        whole, self.pieces = self.pieces, []
        return whole


@dataclass(eq=False, kw_only=True)
class Worker:
    peer: bytes
    heartbeat: m.Heartbeat
    grant: Grant
    heard_at: float = 0.0
    gone_at: float = 0.0  # unless it is heard from before
    leases: list[Lease] = field(default_factory=list)

    @property
    def name(self) -> str:
        return self.heartbeat.worker

    def heard(self, peer: bytes, now: float, follows: int = 0) -> None:
        self.peer, self.heard_at = peer, now
        self.gone_at = now + SILENCE_SECONDS + min(follows / SLOWEST_BYTES_A_SECOND, 600)
