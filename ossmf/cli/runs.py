"""Commands that list, end and delete runs: `runs`, `finish`, `abort` and `delete`."""

import json
import re
from datetime import datetime
from functools import partial
from typing import TYPE_CHECKING, Any

import click

from ossmf.errors import InputError, RefusedError
from ossmf.wire.address import Endpoint

from . import shared_options

if TYPE_CHECKING:
    from ossmf.client.runs import Runs
    from ossmf.wire.messages import RunInfo

_HEADINGS = ("stream", "run", "state", "opened", "spectra", "K", "about")
_SECONDS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400, "w": 604_800}


def _age(given: str) -> float:
    found = re.fullmatch(r"(\d+\.?\d*) ?([a-z]+)", given.strip())
    if not found or found[2] not in _SECONDS:
        raise ValueError(f"{given!r} is not an age such as 90s, 30m, 12h or 7d")
    return float(found[1]) * _SECONDS[found[2]]


_older_than = click.option(
    "--older-than", type=_age, metavar="AGE", help="Only runs with no spectra, nor an end, for this long: 30m, 12h, 7d."
)


@click.command()
@click.argument("stream", required=False)
@click.option("--state", type=click.Choice(["open", "finishing", "final", "aborted"]))
@_older_than
@click.option("--newer-than", type=_age, metavar="AGE", help="Only the others.")
@shared_options.metadata("Only runs with this metadata; VALUE may be a pattern.")
@shared_options.broker
@shared_options.as_json
def runs(stream: str | None, broker: Endpoint, as_json: bool, **filters: Any) -> None:
    """List runs, oldest first.

    STREAM is a name, or a pattern such as 'raman-*'.
    """
    import msgspec

    from ossmf.client.runs import Runs

    from .display import out, table

    with Runs(broker.address, key=broker.key) as log:
        found = log.find(stream, **filters)
    if as_json:
        click.echo(json.dumps(msgspec.to_builtins(found)))
    else:
        out.print(table(_HEADINGS, map(_row, found)) if found else "no runs")


def _row(run: "RunInfo") -> tuple[object, ...]:
    from .display import printable

    about = [f"{name}={value}" for name, value in run.metadata.items()]
    if run.redo_of:
        about.insert(0, f"redo of {run.redo_of.stream} run {run.redo_of.run}")
    if run.n_expired:
        about.append(f"{run.n_expired} expired")
    opened = f"{datetime.fromtimestamp(run.opened_at):%Y-%m-%d %H:%M}"
    return run.stream, run.run, run.state, opened, run.n_logged, run.n_components or "-", printable("; ".join(about))


def _chosen(log: "Runs", stream: str, older_than: float | None) -> "list[RunInfo] | None":
    """None if that simply names one stream."""
    from ossmf.client.runs import is_pattern

    if older_than is not None:
        return log.find(stream, older_than=older_than)
    found = _listed(log, stream) if is_pattern(stream) else None
    return None if found is None or stream in {run.stream for run in found} else found


def _listed(log: "Runs", stream: str | None = None) -> "list[RunInfo] | None":
    """None from a broker of dialect 1, which lists no runs."""
    try:
        return log.find(stream)
    except RefusedError as error:
        if error.code != "unsupported":
            raise
        return None


def _unfinished(log: "Runs", stream: str, older_than: float | None) -> list[tuple[str, int | None]]:
    from .display import note

    if (chosen := _chosen(log, stream, older_than)) is None:
        return [(stream, None)]
    unfinished: list[tuple[str, int | None]] = [
        (run.stream, run.run) for run in chosen if run.state in ("open", "finishing")
    ]
    if not unfinished:
        note("no unfinished run matches")
    return unfinished


@click.command()
@click.argument("stream")
@_older_than
@shared_options.broker
@shared_options.patience
@shared_options.as_json
def finish(stream: str, older_than: float | None, broker: Endpoint, timeout: float, as_json: bool) -> None:
    """End a stream's open run and print the result.

    STREAM may be a pattern, such as 'raman-*'.
    """
    from ossmf.client.runs import Runs

    from .display import bars, describe

    with Runs(broker.address, key=broker.key, timeout=timeout) as log:
        for name, run in _unfinished(log, stream, older_than):
            with bars() as shown:
                final = log.finish(name, run, progress=partial(shown.show, name, "unmixed"))
            click.echo(json.dumps(final.to_dict()) if as_json else describe(final))


@click.command()
@click.argument("stream")
@click.option("--run", type=click.IntRange(1), help="[default: the latest]")
@_older_than
@shared_options.broker
@shared_options.as_json
def abort(stream: str, run: int | None, older_than: float | None, broker: Endpoint, as_json: bool) -> None:
    """End a stream's open run at once, and mark it as aborted.

    That needs no worker. Its spectra stay, for `ossmf redo`. STREAM may be a pattern, such as 'raman-*'.
    """
    from ossmf.client.runs import Runs

    from .display import note

    with Runs(broker.address, key=broker.key) as log:
        for name, number in _unfinished(log, stream, older_than):
            if run is not None and number not in (None, run):
                continue
            try:
                last = log.abort(name, number or run)
            except RefusedError as error:
                if number is None or error.code != "finished":
                    raise
                note(str(error))  # since it was listed, as a redo is once its original has ended
            else:
                click.echo(json.dumps(last.to_dict()) if as_json else f"aborted run {last.run} of {name!r}")


@click.command()
@click.argument("stream")
@click.option("--run", type=click.IntRange(1), help="Only this run.")
@_older_than
@click.option("--yes", "-y", is_flag=True, help="Do not ask first.")
@shared_options.broker
def delete(stream: str, run: int | None, older_than: float | None, yes: bool, broker: Endpoint) -> None:
    """Delete a stream's finished runs, results and all.

    STREAM may be a pattern, such as 'raman-*'.
    """
    from ossmf.client.requests import READ_SECONDS, Requests
    from ossmf.client.runs import Runs
    from ossmf.wire.messages import Delete, Deleted

    with Runs(broker.address, key=broker.key) as log:
        if (chosen := _chosen(log, stream, older_than)) is not None:
            _delete_each(log, [one for one in chosen if run in (None, one.run)], yes=yes)
            return
        known = _listed(log) or []
    _note_redos_of([one for one in known if one.stream == stream and run in (None, one.run)], among=known)
    if not yes:
        click.confirm(f"Delete {f'run {run}' if run else 'every run'} of {stream!r} for good?", abort=True)
    with Requests(broker) as requests:
        deleted = requests.ask(Delete(stream=stream, run=run), READ_SECONDS)
    assert isinstance(deleted, Deleted)
    click.echo(f"deleted run {', '.join(map(str, deleted.runs))} of {stream!r}")


def _note_redos_of(doomed: "list[RunInfo]", *, among: "list[RunInfo]") -> None:
    from .display import note

    leaving = {(run.stream, run.run) for run in doomed}
    for run in among:
        original = run.redo_of
        if original and (original.stream, original.run) in leaving and (run.stream, run.run) not in leaving:
            note(
                f"run {run.run} of {run.stream!r} is a redo of run {original.run} of {original.stream!r}, "
                "and without it has only its components: no spectra, abundances or maps"
            )


def _delete_each(log: "Runs", chosen: "list[RunInfo]", *, yes: bool) -> None:
    from .display import note, out, table

    ended = [run for run in chosen if run.state in ("final", "aborted")]
    if len(ended) < len(chosen):
        note(f"{len(chosen) - len(ended)} of the runs that match are not finished, and stay")
    if not ended:
        note("no finished run matches")
        return
    _note_redos_of(ended, among=log.find())
    if not yes:
        out.print(table(_HEADINGS, map(_row, ended)))
        click.confirm(f"Delete {'this run' if len(ended) == 1 else f'these {len(ended)} runs'} for good?", abort=True)
    kept = []
    for run in ended:
        try:
            log.delete(run.stream, run.run)
            click.echo(f"deleted run {run.run} of {run.stream!r}")
        except RefusedError as error:
            if error.code != "unfinished":
                raise
            kept.append(f"run {run.run} of {run.stream!r} stays: {error}")
    if kept:
        raise InputError("; ".join(kept))
