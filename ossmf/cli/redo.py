"""`ossmf redo`."""

import json
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import click

from ossmf.errors import InputError, RefusedError
from ossmf.wire.address import Endpoint

from . import shared_options
from .model_options import model_options

if TYPE_CHECKING:
    from ossmf.wire.messages import RunInfo
    from ossmf.wire.update import Update


@click.command()
@click.argument("stream")
@click.option("--run", type=click.IntRange(1), help="[default: the latest]")
@click.option("--as", "name", metavar="NAME", help="The stream for the new run.  [default: STREAM-redo]")
@model_options(required=False)
@click.option("--band-range", type=(float, float), metavar="LOW HIGH", help="Use only this part of the axis.")
@click.option("--from-defaults", is_flag=True, help="Keep none of the run's settings but K.")
@click.option("--detach", is_flag=True, help="Return at once, and leave it to the service.")
@shared_options.broker
@shared_options.patience
@shared_options.as_json
def redo(
    stream: str, settings: dict[str, Any], detach: bool, broker: Endpoint, timeout: float, as_json: bool, **more: Any
) -> None:
    """Unmix a logged run again with other settings, and print the result.

    Settings that are not given stay as they were. The spectra are neither measured again nor copied. An open run is
    followed until it ends.
    """
    import msgspec

    from ossmf.client.runs import Runs

    from .display import bars, describe, note

    with Runs(broker.address, key=broker.key, timeout=timeout) as log:
        try:
            run = log.redo(stream, **more, **settings)
        except RefusedError as error:
            if more["name"] is None and error.code == "forbidden" and "-redo" in str(error):
                raise RefusedError(f"{error}: choose one with --as", error.code) from None
            raise
        assert run.redo_of is not None
        note(f"redoing run {run.redo_of.run} of {run.redo_of.stream!r} as run {run.run} of {run.stream!r}")
        if run.redo_of.first:
            note(f"its first {run.redo_of.first} spectra have expired from the log, and are left out")
        if detach:
            if as_json:
                click.echo(json.dumps(msgspec.to_builtins(run)))
            return
        with bars() as shown:
            show = partial(shown.show, run.stream, "unmixed")
            if run.state == "open":
                note("that run is open, so this follows it to its end. After Ctrl-C the service carries on")
                final = _follow(run, broker, show)
            else:
                final = log.finish(run.stream, run.run, progress=show)
    click.echo(json.dumps(final.to_dict()) if as_json else describe(final))
    if not len(final.components):
        raise InputError(f"no components: {'; '.join(final.warnings)}")


def _follow(run: "RunInfo", broker: Endpoint, show: Callable[[int, None], None]) -> "Update":
    from ossmf.client.subscriber import Subscriber

    with Subscriber(broker.address, run.stream, run=run.run, key=broker.key) as feed:
        for update in feed:
            show(update.n_seen, None)
    return update
