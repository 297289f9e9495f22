"""`ossmf simulate` and `ossmf demo`."""

from collections.abc import Collection
from dataclasses import fields
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from ossmf.cli import shared_options
from ossmf.cli.model_options import model_options
from ossmf.cli.reading_options import read_options
from ossmf.wire.address import Endpoint

_SHARE = shared_options.Number(0, 1)
_SIZE = shared_options.Number(0, 1000)
_FILE = click.Path(dir_okay=False, path_type=Path)


@click.command()
@click.option("--instruments", type=click.IntRange(1, 256), default=3, show_default=True, help="How many.")
@click.option("--stream", default="sim", show_default=True, help="Streams are named STREAM-1, STREAM-2, ...")
@click.option(
    "--rate",
    type=shared_options.Number(0),
    multiple=True,
    default=[500.0],
    show_default=True,
    help="Spectra a second; 0 for no limit. Repeat it to give each instrument its own.",
)
@click.option(
    "--seed",
    type=click.IntRange(0),
    multiple=True,
    default=[0],
    show_default=True,
    help="Repeat it to give each instrument its own; the rest count on from the last.",
)
@click.option("--spectra", "count", type=click.IntRange(1), default=10_000, show_default=True, help="From each.")
@click.option("--bands", type=click.IntRange(2), default=400, show_default=True)
@click.option("--snr", type=float, default=15.0, show_default=True, help="In dB; inf for no noise.")
@click.option("--purity", type=float, default=0.7, show_default=True, help="The largest abundance.")
@click.option("--clip", is_flag=True, help="Set negative values to zero.")
@click.option("--raster", "width", type=click.IntRange(1), metavar="WIDTH", help="Scan a map this many points wide.")
@click.option(
    "--concentration", type=shared_options.Number(0.01, 100), default=1.0, help="Below 1, many spectra are pure."
)
@click.option("--brightness", type=_SHARE, default=0.0, help="Scale each spectrum by up to this much either way.")
@click.option("--late", type=_SHARE, default=0.0, help="The last component appears after this share of the stream.")
@click.option("--rare", type=_SHARE, default=1.0, help="The last component is in only this share of the spectra.")
@click.option("--sorted", "ordered", is_flag=True, help="Send the spectra sorted by their first abundance.")
@click.option("--process", type=click.Choice(["chromatogram", "reaction"]), help="In place of random mixtures.")
@click.option(
    "--fluorescence", type=_SIZE, default=0.0, help="A hump that varies and bleaches; 1 is the peaks' height."
)
@click.option("--drift", type=_SIZE, default=0.0, help="A baseline that wanders by this share of the peaks' height.")
@click.option("--scatter", type=_SHARE, default=0.0, help="A gain, an offset and a slope that vary by this share.")
@click.option(
    "--total", type=shared_options.Number(0, 3), default=0.0, help="The total concentration varies by this share."
)
@click.option("--empty", type=_SHARE, default=0.0, help="The share of a map or a run with nothing in it.")
@click.option("--shift", type=_SIZE, default=0.0, help="The axis moves by this many bands over the run.")
@click.option(
    "--photons", type=shared_options.Number(0, 1e9), default=0.0, help="Count so many a spectrum, in place of --snr."
)
@click.option("--spikes", type=_SHARE, default=0.0, help="The share of spectra with a cosmic spike.")
@click.option("--dark", type=_SHARE, default=0.0, help="... that are noise alone.")
@click.option("--zeros", type=_SHARE, default=0.0, help="... that are all zero.")
@click.option("--saturated", type=_SHARE, default=0.0, help="... that are overexposed.")
@click.option("--missing", type=_SHARE, default=0.0, help="... with a few NaN.")
@click.option("--no-data", type=_SHARE, default=0.0, help="... that are all -9999.")
@click.option("--dead-bands", type=click.IntRange(0), default=0, help="How many bands always read zero.")
@click.option("--substances", type=click.IntRange(2, 32), help="How many there truly are.  [default: K, or 3]")
@click.option("--replay", type=click.Path(path_type=Path), help="Send this file instead of synthetic spectra.")
@click.option("--out", type=_FILE, help="Write one instrument's spectra to this .csv or .npz file, with no broker.")
@click.option("--truth", type=_FILE, help="With --out: write the true components too, for `unmix --reference`.")
@click.option("--overwrite", is_flag=True, help="With --out: replace files that exist.")
@read_options
@model_options(default_k=3)
@shared_options.broker
@shared_options.patience
def simulate(
    instruments: int,
    stream: str,
    rate: tuple[float, ...],
    seed: tuple[int, ...],
    replay: Path | None,
    out: Path | None,
    truth: Path | None,
    overwrite: bool,
    reading: dict[str, Any],
    substances: int | None,
    settings: dict[str, Any],
    broker: Endpoint,
    timeout: float,
    **sample: Any,
) -> None:
    """Run synthetic instruments, write their spectra to a file, or replay a file."""
    from ossmf.cli import display
    from ossmf.files.reading import open_spectra

    from .effects import Effects
    from .faults import Faults
    from .instruments import Instrument, run_all
    from .output_files import save
    from .synthetic import Sample

    if out:
        _refuse_others_than({*sample, "seed", "substances", "n_components", "instruments", "out", "truth", "overwrite"})
        if len(seed) > 1 or (instruments > 1 and _was_given("instruments")):
            raise click.UsageError("--out writes one instrument's spectra: run it once for each --seed")
    elif truth or overwrite:
        raise click.UsageError(f"{'--truth' if truth else '--overwrite'} goes with --out")
    for group, kind in ("faults", Faults), ("effects", Effects):
        sample[group] = kind(**{field.name: sample.pop(field.name) for field in fields(kind)})
    substances = substances or (3 if settings["n_components"] == "auto" else settings["n_components"])
    if out:
        viewed = Sample(substances, seed=seed[0], **sample)
        save(viewed, out, truth, overwrite)
        click.echo(f"{out}: {viewed.count} spectra of {viewed.bands} bands")
        if truth:
            click.echo(f"{truth}: the {substances} true components")
        return
    recorded = replay and open_spectra(replay, **reading)
    for text in recorded.notes if recorded else ():
        display.note(f"note: {text}")
    seeds = [*seed, *range(seed[-1] + 1, seed[-1] + instruments)]
    made = []
    for index in range(instruments):
        name, pace = f"{stream}-{index + 1}", rate[index % len(rate)]
        if recorded:
            made.append(Instrument(name, pace, recorded.blocks(), recorded.count, recorded.axis, settings))
        else:
            viewed = Sample(substances, seed=seeds[index], **sample)
            made.append(Instrument.viewing(viewed, name, pace, settings))
    with display.bars() as bars:
        finals = run_all(made, broker, timeout, bars.show)
    for instrument, final in zip(made, finals, strict=True):
        click.echo(display.describe(final))
        if (angle := instrument.angle(final)) is not None:
            click.echo(f"  {angle:.2f} degrees from the truth")


def _was_given(name: str) -> bool:
    return click.get_current_context().get_parameter_source(name) is ParameterSource.COMMANDLINE


def _refuse_others_than(usable: Collection[str]) -> None:
    """The other options are for sending, reading or unmixing spectra, and would be ignored without a word."""
    declared = click.get_current_context().command.params
    unusable = [one.opts[-1] for one in declared if one.name and one.name not in usable and _was_given(one.name)]
    if unusable:
        raise click.UsageError(f"--out only writes synthetic spectra to a file, so leave out {', '.join(unusable)}")


@click.command()
@click.option("--seconds", type=shared_options.POSITIVE, help="How long the scans take.  [default: 15; 60 with --keep]")
@click.option("--keep", is_flag=True, help="Leave the services and the live page running until Ctrl-C.")
@click.option("--port", type=click.IntRange(0, 65526), default=0, help="The broker's port.  [default: a free one]")
def demo(seconds: float | None, keep: bool, port: int) -> None:
    """Watch three simulated instruments being unmixed."""
    from .demo import run_demo

    run_demo(seconds or (60 if keep else 15), port, keep)
