"""The options that give the model's settings, which every command that unmixes shares."""

import functools
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from .options import Decorator, all_of


def _count_or_auto(given: str | int) -> int | str:
    return int(given) if str(given).lstrip("-").isdecimal() else given


def _switch(name: str, help: str) -> Decorator:
    return click.option(f"--{name}/--no-{name}", default=None, help=f"{help}  [default: as the spectra show]")


def _read_known(path: Path) -> Any:
    """Spectra that have no labels are named after their file."""
    from ..files.reading import read_spectra

    spectra = read_spectra(path)
    return spectra if spectra.labels else replace(spectra, labels=[path.stem] * len(spectra.values))


def model_options(default_k: int | None = None, required: bool = True) -> Decorator:
    """The model's options, passed to the command as one dict, `settings`. Known spectra are as they were read."""
    k: dict[str, Any] = {"default": default_k, "show_default": True} if default_k else {"required": required}
    declared = [
        click.option(
            "-k", "--n-components", type=_count_or_auto, metavar="K", help="How many components to find, or auto.", **k
        ),
        click.option(
            "--method",
            type=click.Choice(["adaptive", "paper"]),
            help="paper is the published algorithm.  [default: adaptive]",
        ),
        click.option("--solver", type=click.Choice(["sisal", "mvsa", "mves"]), help="[default: sisal]"),
        _switch("normalize", "Whether the spectra's brightness or total concentration varies."),
        _switch("baseline", "Whether a smooth background, such as fluorescence, varies."),
        _switch("counts", "Whether the noise is that of counting."),
        click.option(
            "--known",
            type=click.Path(path_type=Path),
            multiple=True,
            metavar="FILE",
            help="Spectra to hold as the first components; they count in K. It may be repeated.",
        ),
        click.option("--memory", type=int, metavar="N", help="Describe only about this many of the latest spectra."),
        click.option("--eps1", type=float, help="Tolerance on negative abundances.  [default: 0.0001]"),
        click.option("--eps2", type=float, help="Tolerance on their sum.  [default: 0.0001]"),
        click.option("--eta", type=float, help="How near a facet a relevant spectrum lies.  [default: 0.03]"),
        click.option("--d", type=float, help="How far apart relevant spectra lie.  [default: 0.7]"),
    ]

    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(command)
        def gather(**values: Any) -> Any:
            from ..core.settings import Settings, parse_settings

            given = {name: values.pop(name) for name in Settings.__struct_fields__ if name in values}
            paths = given.pop("known")
            settings = {name: value for name, value in given.items() if value is not None}
            parse_settings(**{"n_components": 2} | settings)
            if paths:
                settings["known"] = [_read_known(path) for path in paths]
            return command(settings=settings, **values)

        return all_of(*declared)(gather)

    return decorate
