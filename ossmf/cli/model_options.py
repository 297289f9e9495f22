"""Define the options that give the model's settings. A command that unmixes has one for each declared setting."""

import functools
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, get_args

import click

from ossmf.core.settings.declaration import SETTINGS, Setting

from .shared_options import Decorator, all_of


def model_options(default_k: int | None = None, required: bool = True) -> Decorator:
    """Add the options to a command, which receives those that were given as one dict, `settings`.

    Known spectra are passed as they were read, because they can be put on the data's axis only later.
    """
    special = {"n_components": _n_components_option(default_k, required=required), "known": _known_option()}
    options = [special.get(name) or _option(setting) for name, setting in SETTINGS.items()]

    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(command)
        def gather(**values: Any) -> Any:
            from ossmf.core.settings.validation import parse_settings

            given = {name: values.pop(name) for name in SETTINGS}
            paths = given.pop("known")
            settings = {name: value for name, value in given.items() if value is not None}
            parse_settings(**settings)  # A wrong setting is refused before any file is read.
            if paths:
                settings["known"] = [_read_known(path) for path in paths]
            return command(settings=settings, **values)

        return all_of(*options)(gather)

    return decorate


def _option(setting: Setting) -> Decorator:
    """Return the option for a setting. Its value is None unless it is given, so that a redo can keep the run's own."""
    name = setting.name.replace("_", "-")
    value_type = _value_type(setting.annotation)
    default = "as the spectra show" if setting.is_switch else setting.default
    text = setting.description if default is None else f"{setting.description}  [default: {default}]"
    if value_type is bool:
        return click.option(f"--{name}/--no-{name}", default=None, help=text)
    if setting.choices:
        return click.option(f"--{name}", type=click.Choice(setting.choices), help=text)
    return click.option(f"--{name}", type=value_type, metavar="N" if value_type is int else None, help=text)


def _value_type(annotation: Any) -> Any:
    """Return the first type inside an annotation, such as `int` for `Annotated[int, ...] | None`."""
    while inner := get_args(annotation):
        annotation = inner[0]
    return annotation


def _n_components_option(default: int | None, *, required: bool) -> Decorator:
    more: dict[str, Any] = {"default": default, "show_default": True} if default else {"required": required}
    text = SETTINGS["n_components"].description
    return click.option("-k", "--n-components", type=_count_or_auto, metavar="K", help=text, **more)


def _count_or_auto(given: str | int) -> int | str:
    return int(given) if str(given).lstrip("-").isdecimal() else given


def _known_option() -> Decorator:
    text = f"{SETTINGS['known'].description} The option may be repeated."
    return click.option("--known", type=click.Path(path_type=Path), multiple=True, metavar="FILE", help=text)


def _read_known(path: Path) -> Any:
    """Read known spectra. Those that have no labels are named after their file."""
    from ossmf.files.reading import read_spectra

    spectra = read_spectra(path)
    return spectra if spectra.labels else replace(spectra, labels=[path.stem] * len(spectra.values))
