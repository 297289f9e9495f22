"""The messages with which a client lists, redoes and deletes runs."""

import msgspec

from ossmf.core.summary import Count
from ossmf.wire.run_description import Metadata
from ossmf.wire.settings import StatedSettings

from .base import Message, Ordinal, Text

# A setting has one of these types where it is only shown. Known spectra are then given by their names.
ShownSetting = str | int | float | bool | list[str] | None


class Original(msgspec.Struct, kw_only=True):
    """The original is the run whose spectra a redo unmixes. It is part of `RunInfo` and `RunStatus`."""

    stream: str
    run: int
    # The redo begins at this position, because the spectra before it had expired.
    first: int = 0
    band_range: tuple[float, float] | None = None


class RunInfo(msgspec.Struct, kw_only=True):
    """What a broker knows of one run, as `Runs.find` and `Runs.redo` return it.

    `ossmf runs --json` prints the same fields.

    Attributes
    ----------
    stream : str
        The name of the stream.
    run : int
        The number of the run, which counts from 1 on each stream.
    state : str
        One of "open", "finishing", "final" and "aborted".
    opened_at : float
        When the run began, in Unix seconds.
    active_at : float
        When its last spectra came, or when it ended, in Unix seconds.
    n_logged : int
        The number of its spectra that the broker has logged.
    n_expired : int
        How many of the first of those have since left the log.
    n_components : int
        The number of components in its latest update.
    bands : int
        The number of bands in each spectrum.
    settings : dict
        The model's settings by name. Known spectra are given by their names.
    metadata : dict
        The run's metadata, as it was published.
    axis_unit : str or None
        The unit of the axis.
    flags : list of str
        The flags of its latest update.
    redo_of : object or None
        This is None unless the run is a redo. It then has the original's `stream` and `run`, the `first` position that
        was left of the original, and the `band_range`.

    See Also
    --------
    Runs.find : List the runs that match.
    Update : The components and warnings of a run.

    Examples
    --------
    Print a line for each run of a stream::

        from ossmf import Runs

        with Runs("tcp://127.0.0.1:5570") as runs:
            for info in runs.find("raman-1"):
                print(info.run, info.state, info.n_logged, info.metadata)
    """

    stream: str
    run: int
    state: str
    opened_at: float
    active_at: float
    n_logged: int
    n_expired: int
    n_components: int
    bands: int
    settings: dict[str, ShownSetting]
    metadata: Metadata
    axis_unit: str | None
    flags: list[str]
    redo_of: Original | None


class ListRuns(Message):
    """A client sends this to list the runs of one stream, or of all. The broker answers with `RunList`."""

    stream: str | None = None
    cursor: Count | None = None


class RunList(Message):
    """The broker answers `ListRuns` with this page of runs, of which the oldest comes first."""

    runs: list[RunInfo]
    # If this is set, there may be more runs, and the next request quotes it.
    cursor: Count | None


class Redo(Message):
    """A client sends this to begin a run on the stream `name` that takes its spectra from a run in the log.

    The broker answers with `Redoing`.
    """

    stream: str
    name: str
    settings: StatedSettings
    # This lets the broker tell a repeated request from a new one.
    token: Text
    run: Ordinal | None = None
    band_range: tuple[float, float] | None = None


class Redoing(Message):
    """The broker answers `Redo` with this, which describes the new run."""

    run: RunInfo


class Delete(Message):
    """A client sends this to delete one run, or without `run` all of a stream's. The broker answers with `Deleted`."""

    stream: str
    run: Ordinal | None = None


class Deleted(Message):
    """The broker answers `Delete` with this, which holds the numbers of the deleted runs."""

    runs: list[int]
