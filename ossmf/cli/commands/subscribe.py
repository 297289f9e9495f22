"""Define the command `ossmf subscribe`, which prints updates or abundances as they come."""

import json

import click

from ossmf.cli import shared_options
from ossmf.wire.address import Endpoint


@click.command()
@click.argument("stream", required=False)
@click.option("--run", type=click.IntRange(1), help="Follow only this run of STREAM, to its final update.")
@click.option(
    "--until-final", is_flag=True, help="Stop after the first final update, even if its run had already ended."
)
@click.option("--abundances", is_flag=True, help="Print each spectrum's abundances instead, until its run ends.")
@click.option("--start", type=click.IntRange(0), help="With --abundances: begin at this position.  [default: now]")
@shared_options.broker
@shared_options.as_json
def subscribe(
    stream: str | None,
    run: int | None,
    until_final: bool,
    abundances: bool,
    start: int | None,
    broker: Endpoint,
    as_json: bool,
) -> None:
    """Follow the updates of one stream, or of all."""
    from ossmf.cli.display import describe_spectrum, describe_update, print_note
    from ossmf.client.subscriber import Subscriber

    if start is not None and not abundances:
        raise click.UsageError("--start goes with --abundances")
    with Subscriber(broker.address, stream, key=broker.key, run=run) as feed:
        if abundances:
            for block in feed.abundances(start):
                click.echo("\n".join(map(json.dumps if as_json else describe_spectrum, block.to_dicts())))
            return
        if not as_json:
            print_note(f"waiting for updates of {_describe_feed(stream, run)} on {broker}")
        for update in feed:
            click.echo(json.dumps(update.to_dict()) if as_json else describe_update(update))
            if until_final and update.final:
                return


def _describe_feed(stream: str | None, run: int | None) -> str:
    if stream is None:
        return "every stream"
    return f"run {run} of {stream!r}" if run else repr(stream)
