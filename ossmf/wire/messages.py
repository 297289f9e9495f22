"""Every message of protocol version 1. Unknown fields are ignored, so fields may be added."""

import re
from typing import Annotated, Literal

import msgspec
import numpy as np
from msgspec import UNSET, UnsetType

from ossmf.core.arrays import Array
from ossmf.core.settings.declaration import Switch
from ossmf.core.summary import Count, Diagnostics

from .abundances import Abundances
from .run_description import About, Metadata, Origin, Short
from .settings import StatedSettings
from .update import Update

Ordinal = Annotated[int, msgspec.Meta(ge=1, le=2**63 - 1)]
Text = Annotated[str, msgspec.Meta(max_length=1024)]
ShownSetting = str | int | float | bool | list[str] | None

HOLD_SECONDS = 1.0  # how long the broker sits on a request that it has nothing for
Wait = Annotated[float, msgspec.Meta(ge=0, le=HOLD_SECONDS)]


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
    settings: StatedSettings
    bands: Ordinal | None = None
    axis: Array | None = None
    axis_unit: Short | None = None
    coord_names: list[Short] | None = None
    metadata: Metadata | None = None
    origin: Origin | None = None
    resample: bool | None = None  # the open run may have a slightly different axis
    new_run: bool | None = None  # finish the open run, if there is one, and begin another
    publisher: Text | None = None  # tells a repeat of such a request from a new one

    @property
    def about(self) -> About:
        names = self.coord_names or []
        return About(metadata=self.metadata or {}, axis_unit=self.axis_unit, coord_names=names, origin=self.origin)


class Opened(Message):
    run: Count  # 0 if there is no open run and `bands` was not given
    n_logged: Count
    log: str  # quoting this keeps a client out of a run of the same number in another log
    axis: Array | None = None  # the run's, if the request's differs
    axis_unit: str | None = None
    metadata: Metadata | None = None  # None only from a broker of dialect 1
    abandoned_for: float | None = None  # seconds without spectra, if the run seems to have lost its publishers
    left_open: Count = 0  # the run that `new_run` has finished, or would


class Batch(Message):
    stream: str
    run: Ordinal
    publisher: str
    seq: Ordinal
    spectra: Array
    coords: Array | None = None
    log: Text | None = None
    labels: list[str] | None = None
    instrument: str | None = None  # a publisher's first batch decides; by default each is an instrument of its own
    axis: Array | None = None  # the spectra's, to be interpolated onto the run's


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


class Abort(Message):
    """Answered by `Finished`."""

    stream: str
    run: Ordinal
    log: Text | None = None


# Following


class Follow(Message):
    stream: str | None = None
    run: Ordinal | None = None
    cursor: Text | None = None
    wait: Wait = HOLD_SECONDS


class Updates(Message):
    updates: list[Update]
    cursor: str


class FollowAbundances(Message):
    stream: str
    run: Ordinal | None = None  # by default the latest; or the next, if that has ended and there is no `start`
    start: Count | None = None  # by default, the next spectrum to arrive
    wait: Wait = HOLD_SECONDS
    log: Text | None = None


class Unmixed(Message):
    run: Ordinal
    start: Count  # for the next request
    log: str
    block: Abundances | None = None
    end: bool = False  # nothing will follow
    hindrance: str | None = None  # why spectra that are logged cannot be unmixed just now


class Status(Message):
    pass


class Original(msgspec.Struct, kw_only=True):
    """The run whose spectra a redo unmixes."""

    stream: str
    run: int
    first: int = 0  # the redo begins at this position, since those before had expired
    band_range: tuple[float, float] | None = None


class RunStatus(Diagnostics, frozen=True, kw_only=True, eq=True):
    """The state of a stream's latest run, with the diagnostics of its latest update."""

    stream: str
    run: int
    state: Literal["open", "finishing", "final"]
    bands: int
    n_logged: int
    lag: int
    latency: float | None  # seconds from a batch's arrival to its update, lately
    n_components: int  # found so far
    worker: str | None
    uncertainty: list[float | None] = []
    parked: bool = False  # idle, so no worker holds it
    metadata: Metadata = {}
    axis_unit: str | None = None
    fed_at: float = 0.0  # when its last spectra came, in Unix seconds
    redo_of: Original | None = None
    # Older clients refuse what they do not know in `settings`, so the other three fields complete it.
    settings: StatedSettings
    assume: dict[str, Switch] = {}
    memory: int | None = None
    further_settings: dict[str, ShownSetting] | UnsetType = UNSET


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


# Working with runs


class ListRuns(Message):
    stream: str | None = None
    cursor: Count | None = None


class RunInfo(msgspec.Struct, kw_only=True):
    """One run in a list. Times are Unix seconds."""

    stream: str
    run: int
    state: str  # "open", "finishing", "final" or "aborted"
    opened_at: float
    active_at: float  # when its last spectra came, or it ended
    n_logged: int
    n_expired: int
    n_components: int
    bands: int
    settings: dict[str, ShownSetting]  # known spectra show by their names
    metadata: Metadata
    axis_unit: str | None
    flags: list[str]
    redo_of: Original | None


class RunList(Message):
    runs: list[RunInfo]  # oldest first
    cursor: Count | None  # if there may be more


class Redo(Message):
    """Begin a run on the stream `name` that takes its spectra from a run in the log."""

    stream: str
    name: str
    settings: StatedSettings
    token: Text  # tells a repeat of the request from a new one
    run: Ordinal | None = None
    band_range: tuple[float, float] | None = None


class Redoing(Message):
    run: RunInfo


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
    knows_assumptions: bool = False  # dialect 1 does not, and unmixes without them


class Record(Message):
    run: int
    settings: StatedSettings
    first: int  # spectra before this position have expired
    n_coords: int
    update: Update | None
    relevant: Array | None
    intake: Array | None
    history: list[Update]  # some of the earlier updates, oldest first
    in_full: StatedSettings | None = None  # the settings, of which dialect 1 could not read all
    about: About = msgspec.field(default_factory=About)
    axis: Array | None = None
    labelled: bool = False
    n_instruments: int = 0
    info: RunInfo | None = None


class Read(Message):
    stream: str
    run: Ordinal
    position: Count
    most: Ordinal | None = None  # spectra


class Arrival(msgspec.Struct, array_like=True):
    """Of one batch."""

    count: int
    time: float
    source: int  # its instrument's number in the run
    instrument: str


class Logged(msgspec.Struct):
    spectra: Array
    coords: Array | None
    labels: list[str] | None = None
    arrivals: list[Arrival] = []

    def each(self, field: str) -> Array:
        """One of the arrivals' fields, for each spectrum."""
        return np.repeat([getattr(one, field) for one in self.arrivals], [one.count for one in self.arrivals])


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
    further_settings: list[Text] | UnsetType = UNSET  # the settings that it knows beyond those of dialect 2


class Lease(msgspec.Struct):
    """The right to work on one run. Whatever quotes an ended lease is ignored."""

    lease: str
    stream: str
    run: Ordinal
    settings: StatedSettings  # as dialect 1 reads them; a worker takes them from `Checkpoint`
    bands: Ordinal
    reported: Count  # the serial of the last report accepted
    checkpointed: Count  # the position of the last checkpoint accepted under it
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
    settings: StatedSettings | None = None  # to start afresh with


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
    sources: list[Array] = []  # for each block, each spectrum's instrument; none if all are the first


class Report(Message):
    lease: Text
    serial: Ordinal
    update: Update
    relevant: Array | None  # (m, K): where the relevant spectra lie in the simplex; sent now and then
    intake: Array | None = None  # the saved screen, for abundances; sent now and then
    set_aside: list[tuple[Count, Count]] = []  # ranges of positions that failed their trials


class Abandon(Message):
    """The run's model has raised. The broker treats that as the worker's death, for this run alone."""

    lease: Text
    lack: Text | None = None  # or the worker lacks what the run needs, which casts no suspicion on the spectra


class Unmix(Message):
    """From the broker, to any worker. It needs no lease."""

    job: Count
    spectra: Array
    update: Update
    settings: StatedSettings
    screen: str | None  # names the run's saved screen, if it has one ...
    intake: Array | None  # ... which comes only once the worker has said that it lacks it


class Shares(msgspec.Struct, kw_only=True):
    values: Array
    amounts: Array
    residual: Array
    status: list[str]


class Unmixing(Message):
    worker: str
    job: Count
    shares: Shares | None = None
    failure: Text | None = None  # with neither, it lacks the screen


ToBroker = (
    Ping
    | Backup
    | Copy
    | Open
    | Batch
    | Finish
    | Abort
    | ListRuns
    | Redo
    | Follow
    | FollowAbundances
    | Unmixing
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
    | Unmixed
    | Unmix
    | RunList
    | Redoing
    | StatusReport
    | Deleted
    | Record
    | Page
    | Leases
    | Checkpoint
    | Records
)
