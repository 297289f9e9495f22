"""Define the command `ossmf redo`, which unmixes a logged run again."""

import json
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import click

from ossmf.cli import shared_options
from ossmf.cli.model_options import model_options
from ossmf.errors import InputError, RefusedError
from ossmf.wire.address import Endpoint

if TYPE_CHECKING:
    from ossmf.wire.messages import RunInfo
    from ossmf.wire.update import Update


@click.command()
@click.argument("stream")
@click.option("--run", type=click.IntRange(1), help="The run's number.  [default: the latest]")
@click.option("--as", "name", metavar="NAME", help="The stream for the new run.  [default: STREAM-redo]")
@model_options(required=False)
@click.option("--band-range", type=(float, float), metavar="LOW HIGH", help="Use only this part of the axis.")
@click.option("--from-defaults", is_flag=True, help="Keep none of the run's settings but K.")
@click.option("--detach", is_flag=True, help="Return at once, and leave it to the service.")
@shared_options.broker
@shared_options.client_timeout
@shared_options.as_json
def redo(
    stream: str,
    settings: dict[str, Any],
    detach: bool,
    broker: Endpoint,
    timeout: float,
    as_json: bool,
    **redo_options: Any,
) -> None:
    """Unmix a logged run again with other settings, and print the result.

    Settings that are not given stay as they were. The spectra are neither measured again nor copied. An open run is
    followed until it ends.
    """
    import msgspec

    from ossmf.cli.display import describe_update, print_note, progress_bars
    from ossmf.client.runs import Runs

    with Runs(broker.address, key=broker.key, timeout=timeout) as client:
        try:
            run = client.redo(stream, **redo_options, **settings)
        except RefusedError as error:
            if redo_options["name"] is None and error.code == "forbidden" and "-redo" in str(error):
                raise RefusedError(f"{error}: choose one with --as", error.code) from None
            raise
        assert run.redo_of is not None
        print_note(f"redoing run {run.redo_of.run} of {run.redo_of.stream!r} as run {run.run} of {run.stream!r}")
        if run.redo_of.first:
            print_note(f"its first {run.redo_of.first} spectra have expired from the log, and are left out")
        if detach:
            if as_json:
                click.echo(json.dumps(msgspec.to_builtins(run)))
            return
        with progress_bars() as bars:
            show_progress = partial(bars.update, run.stream, "unmixed")
            if run.state == "open":
                print_note("that run is open, so this follows it to its end. After Ctrl-C the service carries on")
                final = _follow_to_end(run, broker, show_progress)
            else:
                final = client.finish(run.stream, run.run, progress=show_progress)
    click.echo(json.dumps(final.to_dict()) if as_json else describe_update(final))
    if not len(final.components):
        raise InputError(f"no components: {'; '.join(final.warnings)}")


def _follow_to_end(run: "RunInfo", broker: Endpoint, show_progress: Callable[[int, None], None]) -> "Update":
    """Follow the run's updates without ending it, and return the final one."""
    from ossmf.client.subscriber import Subscriber

    with Subscriber(broker.address, run.stream, run=run.run, key=broker.key) as feed:
        for update in feed:
            show_progress(update.n_seen, None)
    return update
