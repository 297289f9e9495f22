"""These records hold what the broker knows about one run."""

from collections import deque
from dataclasses import dataclass, field
from typing import Literal

import msgspec
import numpy as np

from ossmf.core.arrays import Array
from ossmf.core.settings.validation import Settings
from ossmf.wire.messages import Original
from ossmf.wire.run_description import RunDescription
from ossmf.wire.update import Update

from .idleness import Idleness
from .stalls import StallTracker

# The arrival times of at most this many batches are kept for the latency.
MAX_UNREPORTED_BATCHES = 10_000


class RedoSource(msgspec.Struct, kw_only=True):
    """A redo's source says where its spectra lie in the log. It is stored as part of `RunDetails`."""

    original: Original
    # This is the original's key.
    key: int
    # This is the original's number of bands.
    bands: int
    # The redo uses these of the original's bands, or all of them if this is None.
    kept_bands: list[int] | None = msgspec.field(default=None, name="kept")
    # This is set once the redo takes no more spectra.
    n_spectra: int | None = msgspec.field(default=None, name="count")


class RunDetails(msgspec.Struct, kw_only=True):
    """These details of a run are stored as JSON, so the names under which they are encoded must not change."""

    about: RunDescription = msgspec.field(default_factory=RunDescription)
    # This is true if some of the run's spectra have labels.
    labelled: bool = False
    # This is the token of the request that began the run, by which a repeat of that request is known.
    begun_by: str | None = None
    # Only a redo has a source.
    redo_source: RedoSource | None = msgspec.field(default=None, name="loan")


@dataclass(eq=False, kw_only=True)
class Run:
    """A run is one acquisition on a stream. A spectrum's position is its index in the run."""

    # This is the id of the run's row in the log.
    key: int
    stream: str
    number: int
    opened_at: float
    settings: Settings
    bands: int
    axis: Array | None
    details: RunDetails
    # A closed run takes no more spectra.
    closed: bool = False
    n_logged: int = 0
    # The spectra before this position have expired.
    n_expired: int = 0
    # This is the largest number of coordinates that any batch has had for each spectrum.
    n_coords: int = 0
    # The spectra in these ranges of positions make a model fail.
    set_aside: list[tuple[int, int]] = field(default_factory=list)
    # A worker held this range of positions when it failed.
    suspect_range: tuple[int, int] = (0, 0)
    # The model has failed this often since the run last made progress.
    n_model_failures: int = 0
    # The run gets no lease before this time.
    retry_at: float = 0.0
    stall: StallTracker = field(default_factory=StallTracker)
    idleness: Idleness = field(default_factory=Idleness)
    # This is a moving average of the seconds from a batch's arrival to its first update.
    latency: float | None = None
    # One spectrum of the latest batch took this many bytes.
    spectrum_bytes: int = 0
    # This is the latest update.
    update: Update | None = None
    # Each batch that no update counts yet has its end position and its time of arrival here.
    unreported_batches: deque[tuple[int, float]] = field(default_factory=deque)

    def __str__(self) -> str:
        return f"run {self.number} of {self.stream!r}"

    @property
    def original(self) -> Original | None:
        return self.details.redo_source.original if self.details.redo_source else None

    @property
    def spectra_key(self) -> int:
        """The run's spectra are logged under this key, which for a redo is its original's."""
        return self.details.redo_source.key if self.details.redo_source else self.key

    @property
    def state(self) -> Literal["open", "finishing", "final"]:
        if self.final:
            return "final"
        return "finishing" if self.closed else "open"

    @property
    def aborted(self) -> bool:
        return self.update is not None and "aborted" in self.update.flags

    @property
    def final(self) -> bool:
        return self.update is not None and self.update.final

    @property
    def update_or_empty(self) -> Update:
        """This is the latest update, or an empty one if there has been none."""
        if self.update:
            return self.update
        no_components = np.zeros((0, self.bands))
        return Update(
            stream=self.stream,
            run=self.number,
            components=no_components,
            n_seen=0,
            n_rejected=0,
            n_relevant=0,
            n_solves=0,
        )

    @property
    def n_seen(self) -> int:
        return self.update.n_seen if self.update else 0

    @property
    def lag(self) -> int:
        return 0 if self.final else self.n_logged - self.n_seen

    def note_batch(self, spectra: Array, *, now: float, time: float) -> None:
        self.n_logged += len(spectra)
        self.spectrum_bytes = spectra.itemsize * self.bands
        self.idleness.note_spectra(time)
        if len(self.unreported_batches) < MAX_UNREPORTED_BATCHES:
            self.unreported_batches.append((self.n_logged, now))

    def axis_difference(self, axis: Array | None) -> str | None:
        """Describe how an axis of as many bands differs from the run's, if by more than float32 rounding."""
        if self.axis is None or axis is None:
            if self.axis is axis:
                return None
            return "no axis" if self.axis is None else "an axis, and none was given"
        differing = np.flatnonzero(np.abs(self.axis - axis) > 2e-7 * np.abs(self.axis))
        if not len(differing):
            return None
        return f"axis[{differing[0]}]={self.axis[differing[0]]:.9g}, not {axis[differing[0]]:.9g}"
