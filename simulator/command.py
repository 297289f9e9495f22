"""Define the commands `ossmf simulate` and `ossmf demo`."""

from collections.abc import Collection
from dataclasses import fields
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from ossmf.cli import shared_options
from ossmf.cli.model_options import model_options
from ossmf.cli.reading_options import reading_options
from ossmf.wire.address import Endpoint

_SHARE = shared_options.NumberRange(0, 1)
_MAGNITUDE = shared_options.NumberRange(0, 1000)
_FILE = click.Path(dir_okay=False, path_type=Path)
# With --out, only these options may be given beside those that describe the sample.
_OPTIONS_FOR_FILES = ("seed", "substances", "n_components", "instruments", "out", "truth", "overwrite")


@click.command()
@click.option("--instruments", type=click.IntRange(1, 256), default=3, show_default=True, help="How many instruments.")
@click.option("--stream", default="sim", show_default=True, help="Streams are named STREAM-1, STREAM-2, ...")
@click.option(
    "--rate",
    type=shared_options.NumberRange(0),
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
    help="The random seed. Repeat it to give each instrument its own; the rest count on from the last.",
)
@click.option(
    "--spectra",
    "count",
    type=click.IntRange(1),
    default=10_000,
    show_default=True,
    help="How many spectra each instrument sends.",
)
@click.option("--bands", type=click.IntRange(2), default=400, show_default=True, help="How many bands a spectrum has.")
@click.option(
    "--snr", type=float, default=15.0, show_default=True, help="The signal-to-noise ratio in dB; inf for no noise."
)
@click.option("--purity", type=float, default=0.7, show_default=True, help="The largest abundance.")
@click.option("--clip", is_flag=True, help="Set negative values to zero.")
@click.option("--raster", "width", type=click.IntRange(1), metavar="WIDTH", help="Scan a map this many points wide.")
@click.option(
    "--concentration",
    type=shared_options.NumberRange(0.01, 100),
    default=1.0,
    help="The parameter of the abundances' Dirichlet distribution. Below 1, many spectra are pure.",
)
@click.option("--brightness", type=_SHARE, default=0.0, help="Scale each spectrum by up to this much either way.")
@click.option("--late", type=_SHARE, default=0.0, help="The last component appears after this share of the stream.")
@click.option("--rare", type=_SHARE, default=1.0, help="The last component is in only this share of the spectra.")
@click.option("--sorted", "ordered", is_flag=True, help="Send the spectra sorted by their first abundance.")
@click.option(
    "--process",
    type=click.Choice(["chromatogram", "reaction"]),
    help="Follow this course in time, in place of random mixtures.",
)
@click.option(
    "--fluorescence", type=_MAGNITUDE, default=0.0, help="A hump that varies and bleaches; 1 is the peaks' height."
)
@click.option(
    "--drift", type=_MAGNITUDE, default=0.0, help="A baseline that wanders by this share of the peaks' height."
)
@click.option("--scatter", type=_SHARE, default=0.0, help="A gain, an offset and a slope that vary by this share.")
@click.option(
    "--total", type=shared_options.NumberRange(0, 3), default=0.0, help="The total concentration varies by this share."
)
@click.option("--empty", type=_SHARE, default=0.0, help="The share of a map or a run with nothing in it.")
@click.option("--shift", type=_MAGNITUDE, default=0.0, help="The axis moves by this many bands over the run.")
@click.option(
    "--photons",
    type=shared_options.NumberRange(0, 1e9),
    default=0.0,
    help="Count about so many photons in a spectrum, in place of --snr.",
)
@click.option("--spikes", type=_SHARE, default=0.0, help="The share of spectra with a cosmic spike.")
@click.option("--dark", type=_SHARE, default=0.0, help="The share of spectra that are noise alone.")
@click.option("--zeros", type=_SHARE, default=0.0, help="The share of spectra that are all zero.")
@click.option("--saturated", type=_SHARE, default=0.0, help="The share of spectra that are overexposed.")
@click.option("--missing", type=_SHARE, default=0.0, help="The share of spectra with a few NaN.")
@click.option("--no-data", type=_SHARE, default=0.0, help="The share of spectra that are all -9999.")
@click.option("--dead-bands", type=click.IntRange(0), default=0, help="How many bands always read zero.")
@click.option(
    "--substances", type=click.IntRange(2, 32), help="How many substances there truly are.  [default: K, or 3]"
)
@click.option("--replay", type=click.Path(path_type=Path), help="Send this file instead of synthetic spectra.")
@click.option("--out", type=_FILE, help="Write one instrument's spectra to this .csv or .npz file, with no broker.")
@click.option("--truth", type=_FILE, help="With --out: write the true components too, for `unmix --reference`.")
@click.option("--overwrite", is_flag=True, help="With --out: replace files that exist.")
@reading_options
@model_options(default_k=3)
@shared_options.broker
@shared_options.client_timeout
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
    **sample_options: Any,
) -> None:
    """Run synthetic instruments, write their spectra to a file, or replay a file."""
    from ossmf.cli import display
    from ossmf.files.reading import open_spectra

    from .effects import Effects
    from .faults import Faults
    from .instruments import SimulatedInstrument, run_instruments
    from .output_files import save_sample
    from .synthetic import SimulatedSample

    if out:
        _refuse_options_except({*sample_options, *_OPTIONS_FOR_FILES})
        if len(seed) > 1 or (instruments > 1 and _was_given("instruments")):
            raise click.UsageError("--out writes one instrument's spectra: run it once for each --seed")
    elif truth or overwrite:
        raise click.UsageError(f"{'--truth' if truth else '--overwrite'} goes with --out")
    for group, record_type in ("faults", Faults), ("effects", Effects):
        sample_options[group] = record_type(
            **{field.name: sample_options.pop(field.name) for field in fields(record_type)}
        )
    substances = substances or (3 if settings["n_components"] == "auto" else settings["n_components"])
    if out:
        sample = SimulatedSample(substances, seed=seed[0], **sample_options)
        save_sample(sample, out, truth, overwrite)
        click.echo(f"{out}: {sample.count} spectra of {sample.bands} bands")
        if truth:
            click.echo(f"{truth}: the {substances} true components")
        return
    recorded = replay and open_spectra(replay, **reading)
    for text in recorded.notes if recorded else ():
        display.print_note(f"note: {text}")
    seeds = [*seed, *range(seed[-1] + 1, seed[-1] + instruments)]
    simulated = []
    for index in range(instruments):
        name = f"{stream}-{index + 1}"
        instrument_rate = rate[index % len(rate)]
        if recorded:
            simulated.append(
                SimulatedInstrument(
                    stream=name,
                    rate=instrument_rate,
                    blocks=recorded.blocks(),
                    count=recorded.count,
                    axis=recorded.axis,
                    settings=settings,
                )
            )
        else:
            sample = SimulatedSample(substances, seed=seeds[index], **sample_options)
            simulated.append(SimulatedInstrument.from_sample(sample, name, instrument_rate, settings))
    with display.progress_bars() as bars:
        finals = run_instruments(simulated, broker, timeout, bars.update)
    for instrument, final in zip(simulated, finals, strict=True):
        click.echo(display.describe_update(final))
        if (degrees := instrument.degrees_from_truth(final)) is not None:
            click.echo(f"  {degrees:.2f} degrees from the truth")


def _was_given(name: str) -> bool:
    return click.get_current_context().get_parameter_source(name) is ParameterSource.COMMANDLINE


def _refuse_options_except(usable: Collection[str]) -> None:
    """Refuse the options for sending, reading or unmixing spectra, which --out would otherwise silently ignore."""
    declared = click.get_current_context().command.params
    unusable = [
        option.opts[-1] for option in declared if option.name and option.name not in usable and _was_given(option.name)
    ]
    if unusable:
        raise click.UsageError(f"--out only writes synthetic spectra to a file, so leave out {', '.join(unusable)}")


@click.command()
@click.option("--seconds", type=shared_options.POSITIVE, help="How long the scans take.  [default: 15; 60 with --keep]")
@click.option("--keep", is_flag=True, help="Leave the services and the live page running until Ctrl-C.")
@click.option("--port", type=click.IntRange(0, 65526), default=0, help="The broker's port.  [default: a free one]")
def demo(seconds: float | None, keep: bool, port: int) -> None:
    """Watch three simulated instruments being unmixed."""
    from .demo import run_demo

    run_demo(seconds or (60 if keep else 15), port=port, keep=keep)
