"""`ossmf up`."""

import time
from contextlib import suppress
from pathlib import Path

import click

from . import options


@click.command()
@options.data_dir
@options.port
@click.option("--workers", type=click.IntRange(1, 7), default=1, show_default=True, help="How many workers.")
def up(data_dir: Path, port: int, workers: int) -> None:
    """Run a broker and a worker here, until stopped."""
    from .supervisor import Services

    with suppress(KeyboardInterrupt), Services() as services:
        address, lines = services.start(data_dir, port, workers)
        click.echo("\n".join([*lines, f"Ready: publish to {address}. Ctrl-C stops everything."]))
        while True:
            services.check()
            time.sleep(0.5)
