"""Define the options that several commands share. Most names here are decorators for a command."""

import functools
import logging
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

from ossmf.runtime.logging_setup import as_log_line, log_as_json
from ossmf.wire.address import DEFAULT_BROKER, DEFAULT_PORT, Endpoint, listening_host

_Command = TypeVar("_Command", bound=Callable[..., Any])

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


def all_of(*options: Decorator) -> Decorator:
    """Combine options into one decorator. The help lists them in this order."""
    return lambda command: functools.reduce(lambda inner, option: option(inner), reversed(options), command)


def broker(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add --broker and --key to a command, which receives them as one Endpoint, `broker`."""

    @click.option(
        "--broker", metavar="URL", help=f"The broker's address.  [default: OSSMF_BROKER, or {DEFAULT_BROKER}]"
    )
    @click.option("--key", metavar="FILE", help="A key file, if the broker has keys.  [default: OSSMF_KEY]")
    @functools.wraps(command)
    def gather(broker: str | None, key: str | None, **values: Any) -> Any:
        return command(broker=Endpoint.of(broker, key), **values)

    return gather


as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON.")


class NumberRange(click.FloatRange):
    """A range of floats that also refuses NaN, which click's own range accepts."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = super().convert(value, param, ctx)
        return self.fail("nan is not a number", param, ctx) if math.isnan(number) else number


POSITIVE = NumberRange(0, min_open=True)


# `ossmf broker` and `ossmf up` both have these options.
broker_service = all_of(
    click.option(
        "--data-dir",
        type=click.Path(file_okay=False, path_type=Path),
        default="ossmf-data",
        show_default=True,
        help="Where the broker keeps its log.",
    ),
    click.option(
        "--host",
        default="127.0.0.1",
        show_default=True,
        help="The address to listen on. Any other than the default needs --keys or --insecure.",
    ),
    click.option(
        "--port",
        type=click.IntRange(0, 65526),
        default=DEFAULT_PORT,
        show_default=True,
        help="The broker's port P. Other endpoints take P+1 to P+9. 0 finds free ports.",
    ),
    click.option(
        "--keys",
        type=click.Path(file_okay=False, path_type=Path),
        envvar="OSSMF_KEYS",
        help="Admit only the keys in this folder, from `ossmf keygen`.  [default: OSSMF_KEYS]",
    ),
    click.option(
        "--backlog-mb",
        type=POSITIVE,
        default=256.0,
        show_default=True,
        help="Publishers to a run wait while this much of it is unprocessed.",
    ),
    click.option(
        "--max-log-mb",
        type=POSITIVE,
        default=32_768.0,
        show_default=True,
        help="The oldest processed spectra expire to keep the data folder below this.",
    ),
    click.option("--max-age-days", type=POSITIVE, help="Processed spectra expire at this age.  [default: never]"),
    click.option("--no-sync", is_flag=True, help="Faster, but a power cut can lose acknowledged spectra."),
    click.option("--accept-loss", is_flag=True, help="Start although files of the log are missing."),
)


def http_service(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the options of every long-running process. The command receives a checked `http_host`, and `insecure`."""

    @click.option(
        "--http-host",
        default="127.0.0.1",
        show_default=True,
        help="The address on which to serve metrics and the live page.",
    )
    @click.option("--insecure", is_flag=True, help="Listen beyond this machine with no authentication.")
    @click.option("--json-logs", is_flag=True, envvar="OSSMF_JSON_LOGS", help="Log one JSON object a line.")
    @functools.wraps(command)
    def gather(http_host: str, insecure: bool, json_logs: bool, **values: Any) -> Any:
        logging.getLogger("ossmf").setLevel(logging.INFO)
        if json_logs:
            log_as_json()
        host = listening_host(http_host, insecure, "HTTP has no keys, so put a proxy in front, or add --insecure")
        return command(http_host=host, insecure=insecure, **values)

    return gather


def announce(line: str) -> None:
    """Print a line on standard output, which a supervisor reads to learn that a service is ready."""
    click.echo(as_log_line(line))


def timeout(default: float, help: str) -> Callable[[_Command], _Command]:
    return click.option("--timeout", type=POSITIVE, default=default, show_default=True, help=help)


client_timeout = timeout(20, "Seconds to wait for a broker that is silent, or that has no worker.")


def _parse_pairs(context: click.Context, parameter: click.Parameter, pairs: tuple[str, ...]) -> dict[str, str]:
    if malformed := [pair for pair in pairs if "=" not in pair.lstrip("=")]:
        raise click.BadParameter(f"{malformed[0]!r} is not NAME=VALUE")
    return {name: value for name, _, value in (pair.partition("=") for pair in pairs)}


def metadata(help: str = "Something to keep with the result, such as sample='lot 7'. It may be repeated.") -> Decorator:
    return click.option(
        "--meta", "--metadata", "metadata", metavar="NAME=VALUE", multiple=True, callback=_parse_pairs, help=help
    )
