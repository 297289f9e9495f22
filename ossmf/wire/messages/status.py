"""The messages with which a client asks for the state of the streams, the workers and the log."""

from typing import Literal

import msgspec
from msgspec import UNSET, UnsetType

from ossmf.core.settings.declaration import Switch
from ossmf.core.summary import Diagnostics
from ossmf.wire.run_description import Metadata
from ossmf.wire.settings import StatedSettings

from .base import Message
from .runs import Original, ShownSetting


class Status(Message):
    """A client sends this, and the broker answers with `StatusReport`."""


class RunStatus(Diagnostics, frozen=True, kw_only=True, eq=True):
    """The status of a run holds its progress, and the diagnostics of its latest update.

    A `StatusReport` has one for the latest run of each recent stream, and one for any earlier run that is not final.
    """

    stream: str
    run: int
    state: Literal["open", "finishing", "final"]
    bands: int
    n_logged: int
    lag: int
    # This is how many seconds have lately passed between a batch's arrival and its update.
    latency: float | None
    # This is the number of components found so far.
    n_components: int
    worker: str | None
    uncertainty: list[float | None] = []
    # A parked run is idle, so no worker holds it.
    parked: bool = False
    metadata: Metadata = {}
    axis_unit: str | None = None
    # This is when its last spectra came, in Unix seconds.
    fed_at: float = 0.0
    redo_of: Original | None = None
    # Older clients refuse what they do not know in `settings`, so the other three fields complete it.
    settings: StatedSettings
    assume: dict[str, Switch] = {}
    memory: int | None = None
    further_settings: dict[str, ShownSetting] | UnsetType = UNSET


class WorkerStatus(msgspec.Struct):
    """A `StatusReport` has one of these for each connected worker."""

    name: str
    ready: bool
    # This is the number of runs that it holds.
    runs: int
    metrics_url: str | None
    # If the worker is not ready, and is not merely starting, this says why.
    trouble: str | None = None


class StatusReport(Message):
    """The broker answers `Status` with this."""

    streams: list[RunStatus]
    workers: list[WorkerStatus]
    metrics_urls: list[str]
    # The spectra in the log take this many bytes, as they were sent.
    log_bytes: int = 0
    # The whole data folder takes this many bytes.
    log_disk_bytes: int = 0
    # The spectra that no update counts yet take this many bytes, and cannot expire.
    unprocessed_bytes: int = 0
    max_log_bytes: float | None = None
    disk_free_bytes: int = 0
    # If the broker takes no spectra, this says why.
    full: str | None = None
