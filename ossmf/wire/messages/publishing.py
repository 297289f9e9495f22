"""The messages with which a publisher opens a run, sends its spectra and ends it."""

from ossmf.core.arrays import Array
from ossmf.core.summary import Count
from ossmf.wire.run_description import Metadata, Origin, RunDescription, ShortText
from ossmf.wire.settings import StatedSettings
from ossmf.wire.update import Update

from .base import Message, Ordinal, Text


class Open(Message):
    """A publisher sends this to join a stream's open run or to begin one. The broker answers with `Opened`.

    Without `bands`, the broker only checks the settings and the axis against the open run.
    """

    stream: str
    settings: StatedSettings
    bands: Ordinal | None = None
    axis: Array | None = None
    axis_unit: ShortText | None = None
    coord_names: list[ShortText] | None = None
    metadata: Metadata | None = None
    origin: Origin | None = None
    # If this is true, the open run may have a slightly different axis.
    resample: bool | None = None
    # If this is true, the broker finishes the open run, if there is one, and begins another.
    new_run: bool | None = None
    # This name lets the broker tell a repeated request for a new run from a second one.
    publisher: Text | None = None

    @property
    def about(self) -> RunDescription:
        """The fields that describe the run, as one record."""
        return RunDescription(
            metadata=self.metadata or {},
            axis_unit=self.axis_unit,
            coord_names=self.coord_names or [],
            origin=self.origin,
        )


class Opened(Message):
    """The broker answers `Open` with this."""

    # This is 0 if there is no open run and `bands` was not given.
    run: Count
    n_logged: Count
    # This identifies the log. A client that quotes it is kept out of a run of the same number in another log.
    log: str
    # This is the run's axis, if the request's differs from it.
    axis: Array | None = None
    axis_unit: str | None = None
    # Only a broker of dialect 1 leaves this as None.
    metadata: Metadata | None = None
    # If the run seems to have lost its publishers, this is the number of seconds since its last spectra.
    abandoned_for: float | None = None
    # This is the number of the run that `new_run` has finished, or would finish.
    left_open: Count = 0


class Batch(Message):
    """A publisher sends spectra in this. The broker answers with `Ack`, which may cover several batches."""

    stream: str
    run: Ordinal
    publisher: str
    # This counts the publisher's batches from 1.
    seq: Ordinal
    spectra: Array
    coords: Array | None = None
    log: Text | None = None
    labels: list[str] | None = None
    # A publisher's first batch decides its instrument. By default each publisher is an instrument of its own.
    instrument: str | None = None
    # If the spectra have an axis of their own, the broker interpolates them from it onto the run's.
    axis: Array | None = None


class Ack(Message):
    """The broker answers `Batch` with this, to say that every batch up to `seq` is in the log."""

    seq: Count
    # If this is set, the next batch was turned away for this reason.
    busy: str | None = None
    # This is true if that reason is the log or its disk, and not a slow worker.
    full: bool = False
    # This is the number of workers that could take the run.
    workers: Count = 0
    # If workers are connected and none can take the run, this says why.
    hindrance: str | None = None


class Finish(Message):
    """A client sends this to end a run once all its spectra are unmixed.

    The broker answers with `Finishing` until the worker is done, and with `Finished` from then on.
    """

    stream: str
    run: Ordinal
    log: Text | None = None


class Finishing(Message):
    """The broker answers `Finish` with this while spectra remain. `workers` and `hindrance` are as in `Ack`."""

    n_logged: Count
    n_seen: Count
    workers: Count
    hindrance: str | None = None


class Finished(Message):
    """The broker answers `Finish` and `Abort` with this, which holds the run's final update."""

    update: Update


class Abort(Message):
    """A client sends this to end a run at once. The broker answers with `Finished`."""

    stream: str
    run: Ordinal
    log: Text | None = None
