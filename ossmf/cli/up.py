"""`ossmf up`."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import click

from . import shared_options


@click.command()
@shared_options.broker_service
@click.option("--workers", type=click.IntRange(1, 7), default=1, show_default=True, help="How many workers.")
@shared_options.http_service
def up(port: int, workers: int, **settings: Any) -> None:
    """Run a broker, a worker and the live page here, until stopped."""
    from .supervisor import Services

    os.environ.pop("OSSMF_KEY", None)  # that is for another broker, or for another role
    others = _flags({name: settings[name] for name in ("http_host", "insecure")})
    if settings["keys"]:
        others.append(f"--key={_own_key(settings['keys'])}")
    with suppress(KeyboardInterrupt), Services() as services:
        address, lines = services.start(_flags(settings), port, workers, others)
        click.echo("\n".join(lines))
        shared_options.announce(f"Ready: publish to {address}. Ctrl-C stops everything.")
        services.keep_running()


def _flags(settings: dict[str, Any]) -> list[str]:
    named = {f"--{name.replace('_', '-')}": value for name, value in settings.items()}
    return [flag if value is True else f"{flag}={value}" for flag, value in named.items() if value]


def _own_key(folder: Path) -> Path:
    from ossmf.wire import keys

    keys.broker_key(folder)
    if not (path := folder / "ossmf-up.key").exists():
        keys.issue(folder, "ossmf-up", ["work", "subscribe"], None, path)
    return path
