"""Define the command `ossmf up`, which runs all the services on this machine."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import click

from ossmf.cli import shared_options


@click.command()
@shared_options.broker_service
@click.option("--workers", type=click.IntRange(1, 7), default=1, show_default=True, help="How many workers.")
@shared_options.http_service
def up(port: int, workers: int, **options: Any) -> None:
    """Run a broker, a worker and the live page here, until stopped."""
    from ossmf.cli.supervisor import Supervisor

    os.environ.pop("OSSMF_KEY", None)  # That key is for another broker, or for another role.
    client_flags = _as_flags({name: options[name] for name in ("http_host", "insecure")})
    if options["keys"]:
        client_flags.append(f"--key={_ensure_own_key(options['keys'])}")
    with suppress(KeyboardInterrupt), Supervisor() as supervisor:
        address, announcements = supervisor.start(
            _as_flags(options), port=port, workers=workers, client_flags=client_flags
        )
        click.echo("\n".join(announcements))
        shared_options.announce(f"Ready: publish to {address}. Ctrl-C stops everything.")
        supervisor.keep_running()


def _as_flags(options: dict[str, Any]) -> list[str]:
    """Turn the options back into command-line flags, and leave out those that are off."""
    by_flag = {f"--{name.replace('_', '-')}": value for name, value in options.items()}
    return [flag if value is True else f"{flag}={value}" for flag, value in by_flag.items() if value]


def _ensure_own_key(folder: Path) -> Path:
    """Return the path of the key for the workers and the live page, and make that key if it does not exist."""
    from ossmf.wire import keys

    keys.broker_key(folder)
    path = folder / "ossmf-up.key"
    if not path.exists():
        keys.issue(folder, "ossmf-up", ["work", "subscribe"], None, path)
    return path
