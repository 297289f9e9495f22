"""Define the command `ossmf inspect`, which shows how a file is read."""

import json
from pathlib import Path
from typing import Any

import click

from ossmf.cli import shared_options
from ossmf.cli.reading_options import open_files, reading_options


@click.command()
@click.argument("files", metavar="FILE...", nargs=-1, required=True, type=click.Path(path_type=Path))
@reading_options
@shared_options.as_json
def inspect(files: tuple[Path, ...], reading: dict[str, Any], as_json: bool) -> None:
    """Show what was understood of a file, a folder, a glob or several files."""
    from ossmf.cli import display
    from ossmf.files.inspection import summarize_source

    facts = summarize_source(open_files(files, reading))
    if as_json:
        click.echo(json.dumps(facts))
        return
    for name, value in _describe_facts(facts):
        display.stdout.print(f"{name:9}{display.replace_unprintable(value)}", soft_wrap=True)


def _describe_facts(facts: dict[str, Any]) -> list[tuple[str, str]]:
    """Return the heading and the text of each line that the command prints."""
    axis = facts["axis"]
    missing = f"{facts['missing_values']} values"
    if facts["missing_values"]:
        missing += f" in {facts['spectra_with_missing']} spectra; {facts['missing_bands']} bands are missing in all"
    ellipsis = ", ..." if facts["spectra"] > len(facts["labels"]) > 0 else ""
    return [
        ("format", facts["format"]),
        ("spectra", str(facts["spectra"])),
        ("bands", str(facts["bands"])),
        ("axis", f"{axis['first']:g} to {axis['last']:g} {axis['unit'] or ''}".strip() if axis else "none"),
        ("grid", "{} rows x {} columns".format(*facts["grid"]) if facts["grid"] else "none"),
        ("coords", ", ".join(facts["coords"]) or "none"),
        ("labels", ", ".join(facts["labels"]) + ellipsis or "none"),
        ("values", "{:g} to {:g}".format(*facts["range"]) if facts["range"] else "none"),
        ("empty", f"{facts['empty_spectra']} spectra (all zero or missing)"),
        ("missing", missing),
        *(("note", note) for note in facts["notes"]),
    ]
