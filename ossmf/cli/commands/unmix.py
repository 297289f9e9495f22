"""Define the command `ossmf unmix`, which unmixes a file in this process and writes a folder of results."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from ossmf.cli import results_output, shared_options
from ossmf.cli.model_options import model_options
from ossmf.cli.reading_options import open_files, path_to_name_after, reading_options


@click.command()
@click.argument("files", metavar="FILE...", nargs=-1, required=True, type=click.Path(path_type=Path))
@model_options()
@shared_options.metadata()
@results_output.results_options
@reading_options
def unmix(
    files: tuple[Path, ...],
    settings: dict[str, Any],
    reading: dict[str, Any],
    metadata: dict[str, str],
    reference: Path | None,
    out: Path | None,
    overwrite: bool,
) -> None:
    """Unmix a file, a folder or a glob here, with no services."""
    with results_output.exempt_from_garbage_collection():
        from ossmf.cli.display import progress_bars
        from ossmf.report.export.results_folder import staging_folder
        from ossmf.report.export.sources import unmix_file

    path = path_to_name_after(files)
    name = path.name
    out = out or results_output.default_folder(f"{path.stem}-results")
    with staging_folder(out, overwrite) as staging:
        source = open_files(files, reading)
        library = results_output.read_reference(reference, source, source.bands)
        with progress_bars() as bars:
            unmixed = unmix_file(name, source, settings, lambda done: bars.update(name, "unmixed", done, source.count))
        summary = results_output.write_with_progress(staging, replace(unmixed, metadata=dict(metadata)), library)
    results_output.print_summary(summary, out)
