"""The messages between a worker and the broker."""

import msgspec
from msgspec import UNSET, UnsetType

from ossmf.core.arrays import Array
from ossmf.core.summary import Count
from ossmf.wire.settings import StatedSettings
from ossmf.wire.update import Update

from .base import Message, Ordinal, Text

# This is the dialect of the messages in this module. A broker still serves the workers of an earlier one.
DIALECT = 2


class Heartbeat(Message):
    """A worker sends this at least once a second. The broker answers with `Leases`.

    That answer also shows that all that the worker sent before the heartbeat has either arrived or been lost.
    """

    worker: str
    ready: bool
    metrics_url: Text | None = None
    leaving: bool = False
    # If the worker is not ready, and is not merely starting, this says why.
    trouble: Text | None = None
    # A large message of this many bytes comes next, and may keep a slow link silent.
    follows: Count = 0
    dialect: Count = 1
    # These are the settings, and the choices as `name=choice`, that the worker knows beyond those of dialect 2.
    further_settings: list[Text] | UnsetType = UNSET


class Lease(msgspec.Struct):
    """A lease grants a worker one run, and is part of `Leases`. The broker ignores whatever quotes an ended one."""

    lease: str
    stream: str
    run: Ordinal
    # These are the settings as dialect 1 reads them. A worker takes the whole set from `Checkpoint`.
    settings: StatedSettings
    bands: Ordinal
    # This is the serial of the last report that the broker has accepted.
    reported: Count
    # This is the position of the last checkpoint that the broker has accepted under this lease.
    checkpointed: Count
    # If the run is idle, a checkpoint that is `at_rest` ends the lease.
    idle: bool = False


class Leases(Message):
    """The broker answers `Heartbeat` with this, which lists every lease that the worker holds."""

    leases: list[Lease]
    # The broker asks for checkpoints when its log is nearly full, so that the spectra before them may expire.
    want_checkpoints: bool = False
    dialect: Count = 1


class Resume(Message):
    """A worker sends this to ask for a run's latest checkpoint, or a chunk of it. The broker answers with `Checkpoint`.

    With `before`, it asks for the latest checkpoint before that position.
    """

    lease: Text
    before: Count | None = None
    offset: Count = 0
    most_bytes: Ordinal | None = None


class Checkpoint(Message):
    """A checkpoint holds a saved model that has seen `position` spectra, or a chunk of one.

    A worker sends it to have the model stored, and the next `Leases` shows whether it was accepted. The broker sends
    it in answer to `Resume`, and then one without parts tells the worker to start afresh.
    """

    lease: Text
    position: Count
    parts: list[Array]
    offset: Count = 0
    # This is the size of the whole checkpoint in bytes.
    size: Count | None = None
    # This is true if the model has nothing left to do.
    at_rest: bool = False
    # A worker that starts afresh uses these settings.
    settings: StatedSettings | None = None


class Fetch(Message):
    """A worker sends this to ask for a run's spectra from `position` on. The broker answers with `Records`."""

    lease: Text
    position: Count
    # The answer holds at most this many spectra.
    most: Ordinal | None = None


class Records(Message):
    """The broker answers `Fetch` with this."""

    lease: str
    position: Count
    # The model passes over this many spectra before the blocks, because they are set aside, damaged or expired.
    skip: Count
    blocks: list[Array]
    # This is true if a worker has failed while it held these spectra.
    suspect: bool
    # This is true if the log holds spectra after these.
    more: bool
    # This is true if the run is finishing, and no spectra follow these.
    end: bool
    n_logged: Count = 0
    # For each block, this gives the number of each spectrum's instrument. It is empty if all come from the first.
    sources: list[Array] = []


class Report(Message):
    """A worker sends a run's latest update in this. The next `Leases` shows whether the broker has accepted it."""

    lease: Text
    serial: Ordinal
    update: Update
    # These (m, K) abundances show where the relevant spectra lie in the simplex. Only some reports have them.
    relevant: Array | None
    # This is the saved screen, which is needed to compute abundances. Only some reports have it.
    intake: Array | None = None
    # These are the ranges of positions whose spectra failed their trials.
    set_aside: list[tuple[Count, Count]] = []


class Abandon(Message):
    """A worker sends this when a run's model has raised an error, until `Leases` no longer lists the lease.

    The broker treats it as the worker's death, for this run alone.
    """

    lease: Text
    # If the worker instead lacks a resource that the run needs, this names it. The spectra are then not suspect.
    lack: Text | None = None


class Unmix(Message):
    """The broker sends this to any worker, with or without a lease, to have abundances computed for a subscriber.

    The worker answers with `Unmixing`.
    """

    job: Count
    spectra: Array
    update: Update
    settings: StatedSettings
    # This names the run's saved screen, if it has one.
    screen: str | None
    # This is the saved screen itself. It comes only once the worker has said that it lacks it.
    intake: Array | None


class Shares(msgspec.Struct, kw_only=True):
    """A worker computes these fields of `Abundances`, and sends them in `Unmixing`."""

    values: Array
    amounts: Array
    residual: Array
    status: list[str]


class Unmixing(Message):
    """A worker answers `Unmix` with this. If it has neither `shares` nor `failure`, the worker lacks the screen."""

    worker: str
    job: Count
    shares: Shares | None = None
    failure: Text | None = None
