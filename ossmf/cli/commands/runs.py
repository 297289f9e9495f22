"""Define the command `ossmf runs`, which lists runs."""

import json
from typing import Any

import click

from ossmf.cli import shared_options
from ossmf.cli.run_selection import newer_than_option, older_than_option, print_run_table
from ossmf.wire.address import Endpoint


@click.command()
@click.argument("stream", required=False)
@click.option("--state", type=click.Choice(["open", "finishing", "final", "aborted"]), help="Only runs in this state.")
@older_than_option
@newer_than_option
@shared_options.metadata("Only runs with this metadata; VALUE may be a pattern.")
@shared_options.broker
@shared_options.as_json
def runs(stream: str | None, broker: Endpoint, as_json: bool, **filters: Any) -> None:
    """List runs, oldest first.

    STREAM is a name, or a pattern such as 'raman-*'.
    """
    import msgspec

    from ossmf.cli.display import stdout
    from ossmf.client.runs import Runs

    with Runs(broker.address, key=broker.key) as client:
        matches = client.find(stream, **filters)
    if as_json:
        click.echo(json.dumps(msgspec.to_builtins(matches)))
    elif matches:
        print_run_table(matches)
    else:
        stdout.print("no runs")
