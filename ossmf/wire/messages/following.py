"""The messages with which a subscriber follows updates and abundances."""

from ossmf.core.summary import Count
from ossmf.wire.abundances import Abundances
from ossmf.wire.update import Update

from .base import HOLD_SECONDS, Message, Ordinal, Text, Wait


class Follow(Message):
    """A subscriber sends this to ask what has changed since `cursor`, or without one for the current state.

    The broker answers with `Updates` as soon as there is any, or after `wait` seconds.
    """

    stream: str | None = None
    run: Ordinal | None = None
    cursor: Text | None = None
    wait: Wait = HOLD_SECONDS


class Updates(Message):
    """The broker answers `Follow` with this. The next request quotes its `cursor`."""

    updates: list[Update]
    cursor: str


class FollowAbundances(Message):
    """A subscriber sends this to ask for the abundances of a run's next spectra. The broker answers with `Unmixed`."""

    stream: str
    # The default is the latest run, or the next one if the latest has ended and there is no `start`.
    run: Ordinal | None = None
    # The default is the position of the next spectrum to arrive.
    start: Count | None = None
    wait: Wait = HOLD_SECONDS
    log: Text | None = None


class Unmixed(Message):
    """The broker answers `FollowAbundances` with this. The next request quotes its `run`, `start` and `log`."""

    run: Ordinal
    start: Count
    log: str
    block: Abundances | None = None
    # This is true if no more blocks will follow.
    end: bool = False
    # If logged spectra cannot be unmixed just now, this says why.
    hindrance: str | None = None
