"""`ossmf unmix`."""

from pathlib import Path
from typing import Any

import click

from . import options

_file = click.argument("file", type=click.Path(path_type=Path))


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

    spectra = read_spectra(file)
    claim_folder(out, overwrite)
    model = OnlineSSMF(**settings)
    with display.bars() as bars:
        bars.show(file.name, "unmixed", 0, len(spectra.values))
        for values, _ in [(spectra.values, None)]:
            bars.show(file.name, "unmixed", model.partial_fit(values).n_samples_seen_, len(spectra.values))
    summary = {"settings": model.get_params(), "n_seen": model.n_samples_seen_, "n_rejected": model.n_rejected_}
    write_results(out, spectra, model.components_, model.transform(spectra.values), summary)
    click.echo(f"{len(model.components_)} components from {model.n_samples_seen_} spectra; results are in {out}")
    for warning in model.warnings_:
        display.note(f"warning: {warning}")
