"""Define the command `ossmf publish`, which sends a file or a watched folder to the broker."""

import json
from pathlib import Path
from typing import Any

import click

from ossmf.cli import shared_options
from ossmf.cli.model_options import model_options
from ossmf.cli.reading_options import open_files, path_to_name_after, reading_options
from ossmf.errors import InputError
from ossmf.wire.address import Endpoint


@click.command()
@click.argument("files", metavar="FILE", nargs=-1, type=click.Path(path_type=Path))
@click.option("--stream", help="The stream's name.  [default: the file's, without its extension]")
@model_options()
@click.option("--rate", type=shared_options.POSITIVE, help="Spectra a second.  [default: as fast as possible]")
@click.option("--join", is_flag=True, help="Add to an open run that already holds spectra.")
@click.option("--new-run", is_flag=True, help="Finish any open run, and begin another.")
@click.option("--instrument", metavar="NAME", help="This instrument's name, in a run that several instruments share.")
@shared_options.metadata()
@click.option("--keep-open", is_flag=True, help="Leave the run open for more spectra.")
@click.option(
    "--watch", metavar="DIR", type=click.Path(path_type=Path), help="Send each file that is, or appears, in a folder."
)
@click.option(
    "--settle",
    type=shared_options.POSITIVE,
    default=2.0,
    show_default=True,
    help="Seconds that a watched file must stay unchanged to count as complete.",
)
@click.option("--idle", type=shared_options.POSITIVE, help="End a watch after so many seconds without a new file.")
@reading_options
@shared_options.broker
@shared_options.client_timeout
@shared_options.as_json
def publish(
    files: tuple[Path, ...],
    stream: str | None,
    settings: dict[str, Any],
    rate: float | None,
    join: bool,
    new_run: bool,
    keep_open: bool,
    watch: Path | None,
    settle: float,
    idle: float | None,
    reading: dict[str, Any],
    broker: Endpoint,
    timeout: float,
    as_json: bool,
    **publisher_options: Any,
) -> None:
    """Stream a file to the broker and print the result.

    FILE may also be a folder, a glob or several files. A watch goes on until Ctrl-C or --idle, and then
    finishes the run too.
    """
    from ossmf.cli import display
    from ossmf.cli.send_run import paced, publisher_arguments, send_run
    from ossmf.cli.watch import FolderWatch

    if bool(files) == (watch is not None):
        raise click.UsageError("give either FILE or --watch DIR")
    if idle and not watch:
        raise click.UsageError("--idle goes with --watch")
    if join and new_run:
        raise click.UsageError("give either --join or --new-run")
    path = path_to_name_after([watch] if watch else files)
    arguments: dict[str, Any] = settings | publisher_options | {"timeout": timeout, "new_run": new_run}
    name = stream
    if name is None:
        name = path.name if path.is_dir() else path.stem
    if watch:
        folder_watch = FolderWatch(watch, broker, name, reading, rate, **arguments)
        final = folder_watch.run(settle=settle, idle=idle, join=join, keep_open=keep_open)
        count = folder_watch.n_sent
    else:
        spectra = open_files(files, reading)
        for text in spectra.notes:
            display.print_note(f"note: {text}")
        blocks = paced(spectra.blocks(), rate)
        count = spectra.count
        arguments["resample"] = bool(reading.get("resample")) and spectra.axis is not None
        arguments |= publisher_arguments(spectra, path.name) | {"labels": spectra.labels}
        with display.progress_bars() as bars:
            final = send_run(broker, name, blocks, count, bars.update, join=join, keep_open=keep_open, **arguments)
    if final is None:
        display.print_note(f"{count} spectra are logged, and the run of {name!r} is open")
        return
    click.echo(json.dumps(final.to_dict()) if as_json else display.describe_update(final))
    if not len(final.components):
        raise InputError(f"no components: {'; '.join(final.warnings)}")
