"""Commands that take a file: `publish` and `unmix`."""

import json
from pathlib import Path
from typing import Any

import click

from ..errors import InputError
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
    broker: str,
    timeout: float,
    as_json: bool,
) -> None:
    """Stream a file to the broker and print the result."""
    from ..files.reading import read_spectra
    from . import display
    from .streaming import blocks_of, paced, stream_run

    spectra = read_spectra(file)
    name, count = file.stem if stream is None else stream, len(spectra.values)
    with display.bars() as bars:
        blocks = paced(blocks_of(spectra), rate)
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


@click.command()
@_file
@options.model()
@click.option("--out", type=click.Path(file_okay=False, path_type=Path), required=True, help="Folder for results.")
@click.option("--overwrite", is_flag=True, help="Replace earlier results in that folder.")
def unmix(file: Path, settings: dict[str, Any], out: Path, overwrite: bool) -> None:
    """Unmix a file here, with no services."""
    from ..estimator import OnlineSSMF
    from ..files.reading import read_spectra
    from ..files.results import claim_folder, write_results
    from . import display
    from .streaming import blocks_of

    spectra = read_spectra(file)
    claim_folder(out, overwrite)
    model = OnlineSSMF(**settings)
    with display.bars() as bars:
        bars.show(file.name, "unmixed", 0, len(spectra.values))
        for values, _ in blocks_of(spectra):
            bars.show(file.name, "unmixed", model.partial_fit(values).n_samples_seen_, len(spectra.values))
    summary = {"settings": model.get_params(), "n_seen": model.n_samples_seen_, "n_rejected": model.n_rejected_}
    write_results(out, spectra, model.components_, model.transform(spectra.values), summary)
    click.echo(f"{len(model.components_)} components from {model.n_samples_seen_} spectra; results are in {out}")
    for warning in model.warnings_:
        display.note(f"warning: {warning}")
