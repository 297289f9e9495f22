"""Define the command `ossmf abort`, which ends open runs without waiting for a result."""

import json

import click

from ossmf.cli import shared_options
from ossmf.cli.run_selection import find_unfinished_runs, older_than_option
from ossmf.errors import RefusedError
from ossmf.wire.address import Endpoint


@click.command()
@click.argument("stream")
@click.option("--run", type=click.IntRange(1), help="The run's number.  [default: the latest]")
@older_than_option
@shared_options.broker
@shared_options.as_json
def abort(stream: str, run: int | None, older_than: float | None, broker: Endpoint, as_json: bool) -> None:
    """End a stream's open run at once, and mark it as aborted.

    That needs no worker. Its spectra stay, for `ossmf redo`. STREAM may be a pattern, such as 'raman-*'.
    """
    from ossmf.cli.display import print_note
    from ossmf.client.runs import Runs

    with Runs(broker.address, key=broker.key) as client:
        for name, listed_run in find_unfinished_runs(client, stream, older_than):
            if run is not None and listed_run not in (None, run):
                continue
            try:
                last = client.abort(name, listed_run or run)
            except RefusedError as error:
                if listed_run is None or error.code != "finished":
                    raise
                # The run has finished since it was listed. A redo does that once its original has ended.
                print_note(str(error))
            else:
                click.echo(json.dumps(last.to_dict()) if as_json else f"aborted run {last.run} of {name!r}")
