"""`ossmf publish`."""

import json
from pathlib import Path
from typing import Any

import click

from ..errors import InputError
from ..wire.address import Endpoint
from . import options

_file = click.argument("file", type=click.Path(path_type=Path))


@click.command()
@_file
@click.option("--stream", help="The stream's name.  [default: the file's, without its extension]")
@options.model()
@click.option("--rate", type=options.POSITIVE, help="Spectra a second.  [default: as fast as possible]")
@click.option("--join", is_flag=True, help="Add to an open run that already holds spectra.")
@click.option("--keep-open", is_flag=True, help="Leave the run open for more spectra.")
@options.broker
@options.patience
@options.as_json
def publish(
    file: Path,
    stream: str | None,
    settings: dict[str, Any],
    rate: float | None,
    join: bool,
    keep_open: bool,
    broker: Endpoint,
    timeout: float,
    as_json: bool,
) -> None:
    """Stream a file to the broker and print the result."""
    from ..files.reading import open_spectra
    from . import display
    from .streaming import paced, stream_run

    spectra = open_spectra(file)
    name, count = file.stem if stream is None else stream, spectra.count
    with display.bars() as bars:
        blocks = paced(spectra.blocks(), rate)
        final = stream_run(
            broker,
            name,
            blocks,
            count,
            bars.show,
            join=join,
            keep_open=keep_open,
            axis=spectra.axis,
            timeout=timeout,
            **settings,
        )
    if final is None:
        display.note(f"{count} spectra are logged, and the run of {name!r} is open")
        return
    click.echo(json.dumps(final.to_dict()) if as_json else display.describe(final))
    if not len(final.components):
        raise InputError(f"no components: {'; '.join(final.warnings)}")
