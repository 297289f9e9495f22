"""`Abundances`, the block of unmixed spectra that a subscriber to a run's abundances receives."""

from typing import Any

import msgspec
import numpy as np

from ossmf.core.arrays import Array
from ossmf.core.summary import Count


class Abundances(msgspec.Struct, frozen=True, kw_only=True, eq=False):
    """A block of n consecutive spectra of one run, unmixed, as `Subscriber.abundances` yields it.

    Each array and each list has a row for each spectrum, and `len(block)` is n.

    Attributes
    ----------
    stream : str
        The name of the stream.
    run : int
        The number of the run.
    first : int
        The position of the block's first spectrum in the run, counted from 0.
    version : int
        The version of the update whose components were used.
    values : ndarray of shape (n, K)
        The abundances, which sum to one in each row. They are NaN for a spectrum that is rejected or empty.
    amounts : ndarray of shape (n, K)
        The amounts, which need not sum to one. They are NaN for a spectrum that is rejected.
    residual : ndarray of shape (n,)
        The root mean square of what the components leave out of each spectrum.
    status : list of str
        For each spectrum, one of "ok", "empty", "repaired: REASON" and "rejected: REASON".
    coords : ndarray or None
        The coordinates, as they were published.
    labels : list of str or None
        The labels, as they were published.
    times : ndarray of shape (n,)
        When each spectrum reached the broker, in Unix seconds.
    instruments : list of str
        The instrument that each spectrum came from.

    See Also
    --------
    Subscriber.abundances : Follow the abundances of a run.
    Update.transform : Compute the abundances of spectra that a program holds itself.

    Examples
    --------
    Gather the abundances of every spectrum in a stream's latest run. The loop ends when the run does::

        import numpy as np
        from ossmf import Subscriber

        with Subscriber("tcp://127.0.0.1:5570", "raman-1") as feed:
            abundances = np.concatenate([block.values for block in feed.abundances(start=0)])
        print(abundances.shape)
    """

    stream: str
    run: Count
    first: Count
    version: Count
    values: Array
    amounts: Array
    residual: Array
    status: list[str]
    coords: Array | None
    labels: list[str] | None
    times: Array
    instruments: list[str]

    def __len__(self) -> int:
        return len(self.values)

    def to_dicts(self) -> list[dict[str, Any]]:
        """Return a dict for each spectrum, with plain values that `json.dumps` accepts. NaN becomes None."""
        nulls = [None] * len(self)
        columns: dict[str, Any] = {
            "position": range(self.first, self.first + len(self)),
            "abundances": _with_nulls(self.values),
            "amounts": _with_nulls(self.amounts),
            "residual": _with_nulls(self.residual),
            "status": self.status,
            "coords": nulls if self.coords is None else _with_nulls(self.coords),
            "label": self.labels or nulls,
            "time": self.times.tolist(),
            "instrument": self.instruments,
        }
        common_fields = {"stream": self.stream, "run": self.run, "version": self.version}
        return [common_fields | dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _with_nulls(values: Array) -> Any:
    """Return the values as nested lists, with None for each that is not finite, since JSON has no NaN."""
    return np.where(np.isfinite(values), values.astype(object), np.array(None)).tolist()
