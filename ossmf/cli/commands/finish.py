"""Define the command `ossmf finish`, which ends open runs and waits for their results."""

import json
from functools import partial

import click

from ossmf.cli import shared_options
from ossmf.cli.run_selection import find_unfinished_runs, older_than_option
from ossmf.wire.address import Endpoint


@click.command()
@click.argument("stream")
@older_than_option
@shared_options.broker
@shared_options.client_timeout
@shared_options.as_json
def finish(stream: str, older_than: float | None, broker: Endpoint, timeout: float, as_json: bool) -> None:
    """End a stream's open run and print the result.

    STREAM may be a pattern, such as 'raman-*'.
    """
    from ossmf.cli.display import describe_update, progress_bars
    from ossmf.client.runs import Runs

    with Runs(broker.address, key=broker.key, timeout=timeout) as client:
        for name, run in find_unfinished_runs(client, stream, older_than):
            with progress_bars() as bars:
                final = client.finish(name, run, progress=partial(bars.update, name, "unmixed"))
            click.echo(json.dumps(final.to_dict()) if as_json else describe_update(final))
