"""Every message of protocol version 1. Unknown fields are ignored, so fields may be added."""

import re
from typing import Annotated, Literal

import msgspec

from ..core.arrays import Array
from ..core.settings import Stated, Switch
from .update import Count, Update

Ordinal = Annotated[int, msgspec.Meta(ge=1, le=2**63 - 1)]
Text = Annotated[str, msgspec.Meta(max_length=1024)]

HOLD_SECONDS = 1.0  # how long the broker sits on a `follow` or `fetch` that it has nothing for


def _snake_case(name: str) -> str:
    return re.sub(r"(?<!^)(?=[A-Z])", "_", name).lower()


class Message(msgspec.Struct, kw_only=True, tag_field="type", tag=_snake_case, eq=False):
    id: Count = 0  # chosen by the sender of a request, and repeated in the reply


class Error(Message):
    code: str
    message: str


class Ping(Message):
    """Answered after all that came before it on the connection. So a client learns what was lost, not merely late."""


class Pong(Message):
    pass


# Publishing


class Open(Message):
    """Join a stream's open run or begin one. Without `bands`, only check the settings and axis."""

    stream: str
    settings: Stated
    bands: Ordinal | None = None
    axis: Array | None = None


class Opened(Message):
    run: Count  # 0 if there is no open run and `bands` was not given
    n_logged: Count
    log: str  # quoting this keeps a client out of a run of the same number in another log


class Batch(Message):
    stream: str
    run: Ordinal
    publisher: str
    seq: Ordinal
    spectra: Array
    coords: Array | None = None
    log: Text | None = None


class Ack(Message):
    """Every batch up to `seq` is in the log. With `busy`, the next was turned away for that reason."""

    seq: Count
    busy: str | None = None
    full: bool = False  # the reason is the log or its disk, not a slow worker
    workers: Count = 0  # that could take the run
    hindrance: str | None = None  # why those that are connected cannot


class Finish(Message):
    stream: str
    run: Ordinal
    log: Text | None = None


class Finishing(Message):
    n_logged: Count
    n_seen: Count
    workers: Count
    hindrance: str | None = None


class Finished(Message):
    update: Update


# Following


class Follow(Message):
    stream: str | None = None
    run: Ordinal | None = None
    cursor: Text | None = None
    wait: Annotated[float, msgspec.Meta(ge=0, le=HOLD_SECONDS)] = HOLD_SECONDS


class Updates(Message):
    updates: list[Update]
    cursor: str


class Status(Message):
    pass


class RunStatus(msgspec.Struct):
    stream: str
    run: int
    state: Literal["open", "finishing", "final"]
    settings: Stated
    bands: int
    n_logged: int
    n_seen: int
    n_rejected: int
    n_relevant: int
    n_solves: int
    lag: int
    latency: float | None  # seconds from a batch's arrival to its update, lately
    n_components: int  # found so far
    refinement: str
    noise: float
    explained: float
    rejected: dict[str, int]
    repaired: dict[str, int]
    worker: str | None
    flags: list[str]
    warnings: list[str]
    assume: dict[str, Switch] = {}  # completes `settings`: see `settings_of`
    assumptions: dict[str, bool] = {}
    uncertainty: list[float | None] = []
    baseline_degree: int = -1
    n_empty: int = 0
    parked: bool = False  # idle, so no worker holds it


class WorkerStatus(msgspec.Struct):
    name: str
    ready: bool
    runs: int
    metrics_url: str | None
    trouble: str | None = None  # why it is not ready, if it is not merely starting


class StatusReport(Message):
    streams: list[RunStatus]
    workers: list[WorkerStatus]
    metrics_urls: list[str]
    log_bytes: int = 0  # of spectra
    log_disk_bytes: int = 0  # of the whole data folder
    unprocessed_bytes: int = 0  # those that cannot expire yet
    max_log_bytes: float | None = None
    disk_free_bytes: int = 0
    full: str | None = None  # why the broker takes no spectra


class Delete(Message):
    stream: str
    run: Ordinal | None = None  # all of the stream's, by default


class Deleted(Message):
    runs: list[int]


# Reading back


class Recall(Message):
    """All that is known of a run, the latest by default, but its spectra."""

    stream: str
    run: Ordinal | None = None
    history_after: Count = 0  # a version
    knows_assumptions: bool = False  # the first release does not, and unmixes without them


class Record(Message):
    run: int
    settings: Stated
    first: int  # spectra before this position have expired
    n_coords: int
    update: Update | None
    relevant: Array | None
    intake: Array | None
    history: list[Update]  # some of the earlier updates, oldest first
    assume: dict[str, Switch] = {}  # completes `settings`


class Read(Message):
    stream: str
    run: Ordinal
    position: Count


class Logged(msgspec.Struct):
    spectra: Array
    coords: Array | None


class Page(Message):
    position: Count
    blocks: list[Logged]  # damaged spectra come as NaN


class Backup(Message):
    """Hold the log still as it is now, for the backup of this name."""

    name: Text


class Listing(Message):
    files: list[tuple[str, Count]]  # each one's path in the data folder, and its size


class Copy(Message):
    """Files go by their place in the listing, and are read in order. The place after the last ends the backup."""

    name: Text
    file: Count
    offset: Count
    most_bytes: Ordinal = 2**20


class Copied(Message):
    data: Array


# Working

DIALECT = 2  # of the messages below. A broker still serves the workers of an earlier one


class Heartbeat(Message):
    """Its answer, `Leases`, also shows that all that was sent before it has arrived or is lost."""

    worker: str
    ready: bool
    metrics_url: Text | None = None
    leaving: bool = False
    trouble: Text | None = None  # why it is not ready, if it is not merely starting
    follows: Count = 0  # bytes of a large message that comes next, and that may keep a slow link silent
    dialect: Count = 1


class Lease(msgspec.Struct):
    """The right to work on one run. Whatever quotes an ended lease is ignored."""

    lease: str
    stream: str
    run: Ordinal
    settings: Stated
    bands: Ordinal
    reported: Count  # the serial of the last report accepted
    checkpointed: Count  # the position of the last checkpoint accepted under it
    assume: dict[str, Switch] = {}  # completes `settings`
    idle: bool = False  # a checkpoint that is `at_rest` ends the lease


class Leases(Message):
    leases: list[Lease]  # all that this worker holds
    want_checkpoints: bool = False  # so that spectra may leave a crowded log
    dialect: Count = 1


class Resume(Message):
    """Ask for the latest checkpoint, or a piece of it. With `before`, for the latest before that position."""

    lease: Text
    before: Count | None = None
    offset: Count = 0
    most_bytes: Ordinal | None = None


class Checkpoint(Message):
    """A model that has seen `position` spectra, or a piece of it. From the broker, no parts means "start afresh"."""

    lease: Text
    position: Count
    parts: list[Array]
    offset: Count = 0
    size: Count | None = None  # of the whole
    at_rest: bool = False  # the model has nothing left to do


class Fetch(Message):
    lease: Text
    position: Count
    most: Ordinal | None = None  # spectra


class Records(Message):
    lease: str
    position: Count
    skip: Count  # spectra to pass over first: set aside, damaged or expired
    blocks: list[Array]
    suspect: bool  # a worker has failed while it held these
    more: bool  # the log holds spectra after these
    end: bool  # the run is finishing, and nothing follows these
    n_logged: Count = 0


class Report(Message):
    lease: Text
    serial: Ordinal
    update: Update
    relevant: Array | None  # (m, K): where the relevant spectra lie in the simplex; sent now and then
    intake: Array | None = None  # with the final update: the saved screen, for exports
    set_aside: list[tuple[Count, Count]] = []  # ranges of positions that failed their trials


class Abandon(Message):
    """The run's model has raised. The broker treats that as the worker's death, for this run alone."""

    lease: Text
    lack: Text | None = None  # or the worker lacks what the run needs, which casts no suspicion on the spectra


ToBroker = (
    Ping
    | Backup
    | Copy
    | Open
    | Batch
    | Finish
    | Follow
    | Status
    | Delete
    | Abandon
    | Recall
    | Read
    | Heartbeat
    | Resume
    | Checkpoint
    | Fetch
    | Report
)
FromBroker = (
    Error
    | Pong
    | Listing
    | Copied
    | Opened
    | Ack
    | Finishing
    | Finished
    | Updates
    | StatusReport
    | Deleted
    | Record
    | Page
    | Leases
    | Checkpoint
    | Records
)
