"""The experiments' records as pictures."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from .experiments import Record
from .methods import DEFAULT, PAPER

_LABELS = {
    "asad": "aSAD (degrees)",
    "rmse": "abundance RMSE",
    "relevant": "relevant spectra",
    "seconds": "µs per spectrum",
}


def along_stream(record: Record, path: Path) -> None:
    """Plot the means over the draws, within their 10th and 90th percentiles. A lone marker is an offline method."""
    keys = [key for key in ("asad", "rmse") if key in record["methods"][PAPER]]
    # The other solvers would hide behind SISAL's lines.
    shown = {name: s for name, s in record["methods"].items() if not name.startswith((f"{PAPER},", f"{DEFAULT},"))}
    figure = Figure((2 + 4.5 * len(keys), 4), layout="constrained")
    for axes, key in zip(figure.subplots(1, len(keys), squeeze=False)[0], keys, strict=True):
        for (name, scores), marker in zip(shown.items(), "osx^vPD<>", strict=True):
            values = np.array(scores[key])
            marks = record["marks"][-values.shape[1] :]
            style = "-" if len(marks) > 1 else ""
            (line,) = axes.plot(marks, values.mean(axis=0), marker=marker, linestyle=style, label=name)
            axes.fill_between(marks, *np.quantile(values, [0.1, 0.9], axis=0), color=line.get_color(), alpha=0.12, lw=0)
        axes.set(xscale="log", xlabel="spectra so far", ylabel=_LABELS[key])
        axes.set_xticks(record["marks"][:-2] + record["marks"][-1:], minor=False)
        axes.xaxis.set(major_formatter=StrMethodFormatter("{x:,.0f}"), minor_formatter=NullFormatter())
        axes.grid(alpha=0.3)
        if len(keys) > 1:  # On real data the reference is one of the methods, whose angle ends at zero.
            _logarithmic(axes)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right center", frameon=False)
    figure.savefig(path, dpi=100)


def sweep(record: Record, path: Path) -> None:
    """Plot every draw as a dot, and their mean as a line."""
    figure = Figure((11, 5.5), layout="constrained")
    for panels, (name, rows) in zip(figure.subplots(len(record), 3, sharey="col"), record.items(), strict=True):
        for axes, (key, factor) in zip(panels, (("asad", 1), ("relevant", 1), ("seconds", 1e6)), strict=True):
            places, values = [f"{row['value']:g}" for row in rows], np.array([row[key] for row in rows]) * factor
            axes.plot(places, values, ".", color="C1", alpha=0.4)
            axes.plot(places, values.mean(axis=1), color="C1")
            axes.set(xlabel=name, ylabel=_LABELS[key])
            axes.grid(alpha=0.3)
    figure.savefig(path, dpi=100)


def _logarithmic(axes: Axes) -> None:
    axes.set_yscale("log")
    axes.yaxis.set(
        major_locator=LogLocator(subs=(1, 2, 3, 5)),
        major_formatter=StrMethodFormatter("{x:g}"),
        minor_formatter=NullFormatter(),
    )
