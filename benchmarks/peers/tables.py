"""The experiments' records as Markdown."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from .experiments import Record
from .methods import PAPER, RERUN

_COLUMNS = {
    "asad": ("final aSAD", 1, 2),
    "rmse": ("final RMSE", 1, 4),
    "own": ("angle to its own, unshuffled", 1, 2),
    "spread": ("angle between shuffles", 1, 2),
    "scanned": ("aSAD as scanned", 1, 2),
    "shuffled": ("aSAD shuffled", 1, 2),
    "seconds": ("µs per spectrum", 1e6, 0),
}


def methods(record: Record) -> str:
    shown = [key for key in _COLUMNS if key in record["methods"][PAPER]]
    rows = []
    for name, scores in record["methods"].items():
        cells = [_cell(scores[key], *_COLUMNS[key][1:]) for key in shown]
        rows.append([name, *cells, ", ".join(f"{key}={value}" for key, value in scores["settings"].items())])
    return table(["method", *(_COLUMNS[key][0] for key in shown), "settings"], rows)


def speed_up(record: Record) -> str:
    """Say how many times faster the published algorithm is than running SISAL again at each spectrum."""
    paper, rerun = record["methods"][PAPER]["seconds"], record["methods"][RERUN]
    rows = [
        [name, _cell(rerun[key], 1e6, 0), f"{np.mean(rerun[key]) / np.mean(paper):.0f}"]
        for name, key in (("solver alone", "solving"), ("with the projection", "seconds"))
    ]
    return table([RERUN, "µs per spectrum", f"times {PAPER}"], rows)


def sweep(record: Record) -> str:
    rows = [
        [f"{name}={row['value']}", _cell(row["asad"]), _cell(row["relevant"], 1, 0), _cell(row["seconds"], 1e6, 0)]
        for name, values in record.items()
        for row in values
    ]
    return table(["setting", "final aSAD", "relevant spectra", "µs per spectrum"], rows)


def _cell(values: ArrayLike, factor: float = 1, digits: int = 2) -> str:
    """Format the mean and deviation over the draws. A curve along the stream counts by its end."""
    found = np.asarray(values) * factor
    found = found[:, -1] if found.ndim == 2 else found
    return f"{found.mean():,.{digits}f}" + (f" ± {found.std(ddof=1):,.{digits}f}" if found.size > 1 else "")


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows))
