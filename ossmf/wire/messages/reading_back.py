"""The messages with which `ossmf export`, a redo and the live page read a run back from the log."""

import msgspec
import numpy as np
from msgspec import UNSET, UnsetType

from ossmf.core.arrays import Array
from ossmf.core.summary import Count
from ossmf.wire.run_description import RunDescription
from ossmf.wire.settings import StatedSettings
from ossmf.wire.update import Update

from .base import Message, Ordinal
from .runs import RunInfo, ShownSetting


class Recall(Message):
    """A client sends this to ask for all that is known of a run but its spectra. The broker answers with `Record`."""

    stream: str
    # The default is the latest run.
    run: Ordinal | None = None
    # The history in the answer holds only updates with a version above this.
    history_after: Count = 0
    # A client of dialect 1 does not know the assumptions, and unmixes without them.
    knows_assumptions: bool = False


class Record(Message):
    """The broker answers `Recall` with this."""

    run: int
    settings: StatedSettings
    # The spectra before this position have expired.
    first: int
    n_coords: int
    update: Update | None
    # These two arrays are the latest that a worker has sent in a `Report`.
    relevant: Array | None
    intake: Array | None
    # This holds some of the earlier updates, of which the oldest comes first.
    history: list[Update]
    # `settings` holds what dialect 1 can read, `in_full` what dialect 2 can, and `further_settings` the rest.
    in_full: StatedSettings | None = None
    further_settings: dict[str, ShownSetting] | UnsetType = UNSET
    about: RunDescription = msgspec.field(default_factory=RunDescription)
    axis: Array | None = None
    labelled: bool = False
    n_instruments: int = 0
    info: RunInfo | None = None


class Read(Message):
    """A client sends this to ask for a run's spectra from `position` on. The broker answers with `Page`."""

    stream: str
    run: Ordinal
    position: Count
    # The answer holds at most this many spectra.
    most: Ordinal | None = None


class Arrival(msgspec.Struct, array_like=True):
    """An arrival says when and from where a batch of `count` spectra reached the broker. It is part of `Logged`."""

    count: int
    time: float
    # This is the number of the batch's instrument within the run.
    source: int
    instrument: str


class Logged(msgspec.Struct):
    """Each block of a `Page` holds consecutive spectra from the log, with what was published beside them."""

    spectra: Array
    coords: Array | None
    labels: list[str] | None = None
    arrivals: list[Arrival] = []

    def per_spectrum(self, field: str) -> Array:
        """Return one field of the arrivals, repeated so that there is a value for each spectrum."""
        values = [getattr(arrival, field) for arrival in self.arrivals]
        return np.repeat(values, [arrival.count for arrival in self.arrivals])


class Page(Message):
    """The broker answers `Read` with this. Damaged spectra come as NaN."""

    position: Count
    blocks: list[Logged]
