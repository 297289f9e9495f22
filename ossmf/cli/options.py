"""Options that several commands share."""

import functools
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

from ..wire.address import DEFAULT_BROKER, DEFAULT_PORT, broker_address

_Command = TypeVar("_Command", bound=Callable[..., Any])

broker = click.option(
    "--broker",
    metavar="URL",
    callback=lambda _context, _option, given: broker_address(given),
    help=f"The broker's address.  [default: OSSMF_BROKER, or {DEFAULT_BROKER}]",
)
data_dir = click.option(
    "--data-dir",
    type=click.Path(file_okay=False, path_type=Path),
    default="ossmf-data",
    show_default=True,
    help="Where the broker keeps its log.",
)
port = click.option(
    "--port",
    type=click.IntRange(0, 65526),
    default=DEFAULT_PORT,
    show_default=True,
    help="The broker's port P. Other endpoints take P+1 to P+9. 0 finds free ports.",
)
as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON.")


class Number(click.FloatRange):
    """A range that NaN does not slip through."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = super().convert(value, param, ctx)
        return self.fail("nan is not a number", param, ctx) if math.isnan(number) else number


POSITIVE = Number(0, min_open=True)


def timeout(default: float, help: str) -> Callable[[_Command], _Command]:
    return click.option("--timeout", type=POSITIVE, default=default, show_default=True, help=help)


patience = timeout(20, "Seconds to bear a silent broker, or one with no worker.")


def _count_or_auto(given: str | int) -> int | str:
    return int(given) if str(given).lstrip("-").isdecimal() else given


def model(default_k: int | None = None) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """The model's options, passed to the command as one dict, `settings`. Without a default, -k is required."""
    k: dict[str, Any] = {"default": default_k, "show_default": True} if default_k else {"required": True}
    declared = [
        click.option(
            "-k", "--n-components", type=_count_or_auto, metavar="K", help="How many components to find, or auto.", **k
        ),
        click.option(
            "--method",
            type=click.Choice(["adaptive", "paper"]),
            help="paper is the published algorithm.  [default: adaptive]",
        ),
        click.option("--normalize", is_flag=True, help="For spectra whose brightness varies."),
        click.option("--eps1", type=float, help="Tolerance on negative abundances.  [default: 0.0001]"),
        click.option("--eps2", type=float, help="Tolerance on their sum.  [default: 0.0001]"),
        click.option("--eta", type=float, help="How near a facet a relevant spectrum lies.  [default: 0.03]"),
        click.option("--d", type=float, help="How far apart relevant spectra lie.  [default: 0.7]"),
    ]

    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(command)
        def gather(**values: Any) -> Any:
            from ..core.settings import Settings, parse_settings

            given = {name: values.pop(name) for name in Settings.__struct_fields__}
            settings = {name: value for name, value in given.items() if value is not None}
            parse_settings(**settings)
            return command(settings=settings, **values)

        decorated: Callable[..., Any] = gather
        for option in reversed(declared):
            decorated = option(decorated)
        return decorated

    return decorate
