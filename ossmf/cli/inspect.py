"""`ossmf inspect`."""

import json
from pathlib import Path
from typing import Any

import click

from . import shared_options
from .reading_options import open_files, read_options


@click.command()
@click.argument("files", metavar="FILE...", nargs=-1, required=True, type=click.Path(path_type=Path))
@read_options
@shared_options.as_json
def inspect(files: tuple[Path, ...], reading: dict[str, Any], as_json: bool) -> None:
    """Show what was understood of a file, a folder, a glob or several files."""
    from ossmf.files.inspection import survey

    from . import display

    found = survey(open_files(files, reading))
    if as_json:
        click.echo(json.dumps(found))
        return
    for name, value in _lines(found):
        display.out.print(f"{name:9}{display.printable(value)}", soft_wrap=True)


def _lines(found: dict[str, Any]) -> list[tuple[str, str]]:
    axis, missing = found["axis"], f"{found['missing_values']} values"
    if found["missing_values"]:
        missing += f" in {found['spectra_with_missing']} spectra; {found['missing_bands']} bands are missing in all"
    more = ", ..." if found["spectra"] > len(found["labels"]) > 0 else ""
    return [
        ("format", found["format"]),
        ("spectra", str(found["spectra"])),
        ("bands", str(found["bands"])),
        ("axis", f"{axis['first']:g} to {axis['last']:g} {axis['unit'] or ''}".strip() if axis else "none"),
        ("grid", "{} rows x {} columns".format(*found["grid"]) if found["grid"] else "none"),
        ("coords", ", ".join(found["coords"]) or "none"),
        ("labels", ", ".join(found["labels"]) + more or "none"),
        ("values", "{:g} to {:g}".format(*found["range"]) if found["range"] else "none"),
        ("empty", f"{found['empty_spectra']} spectra (all zero or missing)"),
        ("missing", missing),
        *(("note", note) for note in found["notes"]),
    ]
