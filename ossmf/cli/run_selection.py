"""Select runs by stream, pattern and age, and show them in a table, for `runs`, `finish`, `abort` and `delete`."""

import re
from datetime import datetime
from typing import TYPE_CHECKING

import click

from ossmf.errors import RefusedError

if TYPE_CHECKING:
    from ossmf.client.runs import Runs
    from ossmf.wire.messages import RunInfo

_HEADINGS = ("stream", "run", "state", "opened", "spectra", "K", "about")
_SECONDS_PER_UNIT = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400, "w": 604_800}


def _age(text: str) -> float:
    """Convert an age such as 12h to seconds."""
    match = re.fullmatch(r"(\d+\.?\d*) ?([a-z]+)", text.strip())
    if not match or match[2] not in _SECONDS_PER_UNIT:
        raise ValueError(f"{text!r} is not an age such as 90s, 30m, 12h or 7d")
    return float(match[1]) * _SECONDS_PER_UNIT[match[2]]


older_than_option = click.option(
    "--older-than",
    type=_age,
    metavar="AGE",
    help="Only runs whose last spectra, or whose end, came at least this long ago: 30m, 12h, 7d.",
)
newer_than_option = click.option(
    "--newer-than", type=_age, metavar="AGE", help="Only runs that got spectra, or ended, within this time."
)


def find_matching_runs(client: "Runs", stream: str, older_than: float | None) -> "list[RunInfo] | None":
    """Return the runs that a pattern or an age selects, or None if the arguments simply name one stream.

    A name that looks like a pattern counts as a name if there is a stream of that name.
    """
    from ossmf.client.runs import is_pattern

    if older_than is not None:
        return client.find(stream, older_than=older_than)
    matches = list_runs_if_supported(client, stream) if is_pattern(stream) else None
    return None if matches is None or stream in {run.stream for run in matches} else matches


def list_runs_if_supported(client: "Runs", stream: str | None = None) -> "list[RunInfo] | None":
    """Return the runs, or None if the broker speaks dialect 1, which cannot list them."""
    try:
        return client.find(stream)
    except RefusedError as error:
        if error.code != "unsupported":
            raise
        return None


def find_unfinished_runs(client: "Runs", stream: str, older_than: float | None) -> list[tuple[str, int | None]]:
    """Return the stream and number of each unfinished run. The number is None if one stream was simply named."""
    from .display import print_note

    matches = find_matching_runs(client, stream, older_than)
    if matches is None:
        return [(stream, None)]
    unfinished = [run for run in matches if run.state in ("open", "finishing")]
    if not unfinished:
        print_note("no unfinished run matches")
    return [(run.stream, run.run) for run in unfinished]


def print_run_table(runs: "list[RunInfo]") -> None:
    from .display import make_table, stdout

    stdout.print(make_table(_HEADINGS, map(_table_row, runs)))


def _table_row(run: "RunInfo") -> tuple[object, ...]:
    from .display import replace_unprintable

    remarks = [f"{name}={value}" for name, value in run.metadata.items()]
    if run.redo_of:
        remarks.insert(0, f"redo of {run.redo_of.stream} run {run.redo_of.run}")
    if run.n_expired:
        remarks.append(f"{run.n_expired} expired")
    opened = f"{datetime.fromtimestamp(run.opened_at):%Y-%m-%d %H:%M}"
    about = replace_unprintable("; ".join(remarks))
    return run.stream, run.run, run.state, opened, run.n_logged, run.n_components or "-", about
