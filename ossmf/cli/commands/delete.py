"""Define the command `ossmf delete`, which removes finished runs from the broker's log."""

from typing import TYPE_CHECKING

import click

from ossmf.cli import shared_options
from ossmf.cli.run_selection import find_matching_runs, list_runs_if_supported, older_than_option, print_run_table
from ossmf.errors import InputError, RefusedError
from ossmf.wire.address import Endpoint

if TYPE_CHECKING:
    from ossmf.client.runs import Runs
    from ossmf.wire.messages import RunInfo


@click.command()
@click.argument("stream")
@click.option("--run", type=click.IntRange(1), help="Only this run.")
@older_than_option
@click.option("--yes", "-y", is_flag=True, help="Do not ask first.")
@shared_options.broker
def delete(stream: str, run: int | None, older_than: float | None, yes: bool, broker: Endpoint) -> None:
    """Delete a stream's finished runs, results and all.

    STREAM may be a pattern, such as 'raman-*'.
    """
    from ossmf.client.requests import READ_SECONDS, Requests
    from ossmf.client.runs import Runs
    from ossmf.wire.messages import Delete, Deleted

    with Runs(broker.address, key=broker.key) as client:
        matches = find_matching_runs(client, stream, older_than)
        if matches is not None:
            _delete_each(client, [info for info in matches if run in (None, info.run)], ask_first=not yes)
            return
        all_runs = list_runs_if_supported(client) or []
    to_delete = [info for info in all_runs if info.stream == stream and run in (None, info.run)]
    _warn_about_redos(to_delete, all_runs=all_runs)
    if not yes:
        which = f"run {run}" if run else "every run"
        click.confirm(f"Delete {which} of {stream!r} for good?", abort=True)
    with Requests(broker) as requests:
        deleted = requests.ask(Delete(stream=stream, run=run), READ_SECONDS)
    assert isinstance(deleted, Deleted)
    click.echo(f"deleted run {', '.join(map(str, deleted.runs))} of {stream!r}")


def _warn_about_redos(to_delete: "list[RunInfo]", *, all_runs: "list[RunInfo]") -> None:
    """Name each redo that will stay, but will lose the spectra of its original."""
    from ossmf.cli.display import print_note

    deleted_ids = {(run.stream, run.run) for run in to_delete}
    for run in all_runs:
        original = run.redo_of
        if original and (original.stream, original.run) in deleted_ids and (run.stream, run.run) not in deleted_ids:
            print_note(
                f"run {run.run} of {run.stream!r} is a redo of run {original.run} of {original.stream!r}, "
                "and without it has only its components: no spectra, abundances or maps"
            )


def _delete_each(client: "Runs", matches: "list[RunInfo]", *, ask_first: bool) -> None:
    from ossmf.cli.display import print_note

    ended = [run for run in matches if run.state in ("final", "aborted")]
    if len(ended) < len(matches):
        print_note(f"{len(matches) - len(ended)} of the runs that match are not finished, and stay")
    if not ended:
        print_note("no finished run matches")
        return
    _warn_about_redos(ended, all_runs=client.find())
    if ask_first:
        print_run_table(ended)
        which = "this run" if len(ended) == 1 else f"these {len(ended)} runs"
        click.confirm(f"Delete {which} for good?", abort=True)
    refusals = []
    for run in ended:
        try:
            client.delete(run.stream, run.run)
            click.echo(f"deleted run {run.run} of {run.stream!r}")
        except RefusedError as error:
            if error.code != "unfinished":
                raise
            refusals.append(f"run {run.run} of {run.stream!r} stays: {error}")
    if refusals:
        raise InputError("; ".join(refusals))
