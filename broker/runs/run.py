"""What the broker holds in memory about one run."""

from collections import deque
from dataclasses import dataclass, field
from typing import Literal

import msgspec
import numpy as np

from ossmf.core.arrays import Array
from ossmf.core.settings.validation import Settings
from ossmf.wire.messages import Original
from ossmf.wire.run_description import About
from ossmf.wire.update import Update

from .idleness import Idleness
from .stalls import Stall

MAX_ARRIVALS = 10_000


class RedoSource(msgspec.Struct, kw_only=True):
    """Where a redo's spectra are."""

    original: Original
    key: int  # the original's
    bands: int  # the original's
    kept: list[int] | None = None  # of those bands, if not all
    count: int | None = None  # of spectra, once the redo takes no more


class Details(msgspec.Struct, kw_only=True):
    """Stored as JSON."""

    about: About = msgspec.field(default_factory=About)
    labelled: bool = False  # some of its spectra are
    begun_by: str | None = None  # the token of the request
    loan: RedoSource | None = None


@dataclass(eq=False, kw_only=True)
class Run:
    key: int  # its row in the log
    stream: str
    number: int
    opened_at: float
    settings: Settings
    bands: int
    axis: Array | None
    details: Details
    closed: bool = False  # takes no more spectra
    n_logged: int = 0
    first: int = 0  # spectra before this position have expired
    n_coords: int = 0  # the most that any batch has had
    set_aside: list[tuple[int, int]] = field(default_factory=list)  # ranges of positions that make a model fail
    suspect: tuple[int, int] = (0, 0)  # the range that a worker held when it failed
    abandons: int = 0  # since it last made progress
    rest_until: float = 0.0  # no lease before this time
    stall: Stall = field(default_factory=Stall)
    idleness: Idleness = field(default_factory=Idleness)
    latency: float | None = None  # a moving average
    spectrum_bytes: int = 0  # in the latest batch
    update: Update | None = None  # the latest
    arrivals: deque[tuple[int, float]] = field(default_factory=deque)  # (end, time) of unreported batches

    def __str__(self) -> str:
        return f"run {self.number} of {self.stream!r}"

    @property
    def original(self) -> Original | None:
        return self.details.loan.original if self.details.loan else None

    @property
    def spectra_key(self) -> int:
        return self.details.loan.key if self.details.loan else self.key

    @property
    def state(self) -> Literal["open", "finishing", "final"]:
        return "final" if self.final else "finishing" if self.closed else "open"

    @property
    def aborted(self) -> bool:
        return self.update is not None and "aborted" in self.update.flags

    @property
    def final(self) -> bool:
        return self.update is not None and self.update.final

    @property
    def last_update(self) -> Update:
        """An empty one, if there has been none."""
        if self.update:
            return self.update
        none = np.zeros((0, self.bands))
        return Update(
            stream=self.stream, run=self.number, components=none, n_seen=0, n_rejected=0, n_relevant=0, n_solves=0
        )

    @property
    def n_seen(self) -> int:
        return self.update.n_seen if self.update else 0

    @property
    def lag(self) -> int:
        return 0 if self.final else self.n_logged - self.n_seen

    def grow(self, spectra: Array, *, now: float, time: float) -> None:
        self.n_logged += len(spectra)
        self.spectrum_bytes = spectra.itemsize * self.bands
        self.idleness.fed(time)
        if len(self.arrivals) < MAX_ARRIVALS:
            self.arrivals.append((self.n_logged, now))

    def axis_difference(self, axis: Array | None) -> str | None:
        """How another axis, for as many bands, departs from this run's by more than float32 rounding."""
        if self.axis is None or axis is None:
            return None if self.axis is axis else "no axis" if self.axis is None else "an axis, and none was given"
        apart = np.flatnonzero(np.abs(self.axis - axis) > 2e-7 * np.abs(self.axis))
        if not len(apart):
            return None
        return f"axis[{apart[0]}]={self.axis[apart[0]]:.9g}, not {axis[apart[0]]:.9g}"
