"""Commands that write a folder of results: `unmix` for a file, and `export` for a run."""

import gc
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ossmf.files.reserved_names import is_device
from ossmf.wire.address import Endpoint

from . import shared_options
from .model_options import model_options
from .reading_options import open_files, place_of, read_options

if TYPE_CHECKING:
    from ossmf.files.spectra import Description
    from ossmf.report.content.reference_matching import Reference
    from ossmf.report.export.results_folder import Subject


def _result_options(command: Callable[..., Any]) -> Callable[..., Any]:
    for option in (
        click.option("--overwrite", is_flag=True, help="Replace earlier results in that folder."),
        click.option("--out", type=click.Path(file_okay=False, path_type=Path), help="The folder for the results."),
        click.option("--reference", type=click.Path(path_type=Path), help="Known spectra to name components after."),
    ):
        command = option(command)
    return command


@click.command()
@click.argument("files", metavar="FILE...", nargs=-1, required=True, type=click.Path(path_type=Path))
@model_options()
@shared_options.metadata()
@_result_options
@read_options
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
    with _importing():
        from ossmf.report.export.results_folder import results_folder
        from ossmf.report.export.sources import of_file

        from .display import bars

    place = place_of(files)
    out = out or _folder_for(f"{place.stem}-results")
    with results_folder(out, overwrite) as drafts:
        source = open_files(files, reading)
        known = _read_reference(reference, source, source.bands)
        with bars() as shown:
            name = place.name
            subject = of_file(name, source, settings, lambda done: shown.show(name, "unmixed", done, source.count))
        summary = _write(drafts, replace(subject, metadata=dict(metadata)), known)
    _announce(summary, out)


@click.command()
@click.argument("stream")
@click.option("--run", type=click.IntRange(1), help="[default: the latest]")
@click.option("--spectra", is_flag=True, help="Also write the spectra as they were logged, as spectra.npz.")
@_result_options
@shared_options.broker
def export(
    stream: str,
    run: int | None,
    spectra: bool,
    reference: Path | None,
    out: Path | None,
    overwrite: bool,
    broker: Endpoint,
) -> None:
    """Write the results of a run in the service."""
    with _importing():
        from ossmf.client.requests import Requests
        from ossmf.report.export.raw_spectra import write_raw
        from ossmf.report.export.results_folder import results_folder
        from ossmf.report.export.sources import of_run

        from .display import note

    with Requests(broker) as requests:
        record = requests.recall(stream, run)
        out = out or _folder_for(f"{stream}-run{record.run}")
        with results_folder(out, overwrite) as drafts:
            summary = None
            if not spectra or (record.update and len(record.update.components)):
                subject = of_run(requests, stream, record)
                known = _read_reference(reference, subject.about, subject.result.components.shape[1])
                summary = _write(drafts, subject, known)
            if spectra or record.n_instruments > 1:
                write_raw(drafts, requests, stream, record, with_spectra=spectra)
    if summary:
        _announce(summary, out)
    else:
        note(f"run {record.run} of {stream!r} has no components, so {out} holds only its spectra")


@contextmanager
def _importing() -> Iterator[None]:
    """What imports make is there to stay, so the garbage collector is spared the search, now and later."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def _folder_for(name: str) -> Path:
    """In the working folder, whatever the name holds."""
    plain = re.sub(r"[^\w.-]+", "_", name).lstrip(".-")[-60:]
    return Path(plain.replace(".", "_") if is_device(plain) else plain)


def _read_reference(path: Path | None, about: "Description", bands: int) -> "Reference | None":
    from ossmf.files.reading import read_spectra
    from ossmf.report.content.reference_matching import Reference

    return None if path is None else Reference(read_spectra(path), about.axis, bands)


def _write(folder: Path, subject: "Subject", known: "Reference | None") -> dict[str, Any]:
    from ossmf.report.export.results_folder import write_results

    from .display import bars

    total = subject.result.summary.n_seen - subject.first
    with bars() as shown:
        return write_results(folder, subject, known, lambda done: shown.show(subject.name, "written", done, total))


def _announce(summary: dict[str, Any], out: Path) -> None:
    from .display import details, note

    for remark in summary["notes"]:
        note(f"note: {remark}")
    lines = [
        f"{summary['source']}: {summary['n_components']} components from {summary['n_seen']} spectra",
        *details(summary),
    ]
    lines += [f"{one['name']}: {one['angle']:.1f} degrees" for one in summary["components"] if "angle" in one]
    lines += [f"warning: {warning}" for warning in summary["warnings"]]
    click.echo("\n  ".join(lines) + f"\nResults are in {out}; open {out / 'report.html'}")
