"""What a subscriber to a run's abundances receives."""

from typing import Any

import msgspec
import numpy as np

from ossmf.core.arrays import Array
from ossmf.core.summary import Count


class Abundances(msgspec.Struct, frozen=True, kw_only=True, eq=False):
    """Some consecutive spectra of a run, unmixed. Each array and list has a row for each."""

    stream: str
    run: Count
    first: Count  # the position of the first in its run, from 0
    version: Count  # of the update whose components were used
    values: Array  # (n, K), summing to one; NaN for a spectrum that is rejected or empty
    amounts: Array  # (n, K), with no sum to one
    residual: Array  # (n,): the root mean square of what the components leave out
    status: list[str]  # "ok", "empty", "repaired: REASON" or "rejected: REASON"
    coords: Array | None
    labels: list[str] | None
    times: Array  # (n,): of their arrival at the broker, in Unix seconds
    instruments: list[str]

    def __len__(self) -> int:
        return len(self.values)

    def to_dicts(self) -> list[dict[str, Any]]:
        """One for each spectrum, of plain values that `json.dumps` accepts."""
        nothing = [None] * len(self)
        columns: dict[str, Any] = {
            "position": range(self.first, self.first + len(self)),
            "abundances": _with_nulls(self.values),
            "amounts": _with_nulls(self.amounts),
            "residual": _with_nulls(self.residual),
            "status": self.status,
            "coords": nothing if self.coords is None else _with_nulls(self.coords),
            "label": self.labels or nothing,
            "time": self.times.tolist(),
            "instrument": self.instruments,
        }
        shared = {"stream": self.stream, "run": self.run, "version": self.version}
        return [shared | dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _with_nulls(values: Array) -> Any:
    return np.where(np.isfinite(values), values.astype(object), np.array(None)).tolist()
