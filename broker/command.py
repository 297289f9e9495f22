"""`ossmf broker`."""

from pathlib import Path

import click

from ossmf.cli import options
from ossmf.lifetime import Stop


@click.command()
@options.data_dir
@options.port
@click.option(
    "--backlog-mb",
    type=options.Number(0, 1e9, min_open=True),
    default=256,
    show_default=True,
    help="Publishers to a run wait while this much of it is unprocessed.",
)
def broker(data_dir: Path, port: int, backlog_mb: float) -> None:
    """Run the broker: log spectra and serve the feed."""
    stop = Stop()
    from .server import serve

    def announce(address: str, metrics_url: str) -> None:
        click.echo(f"broker listening on {address} (metrics at {metrics_url}, log in {data_dir})")

    serve(data_dir, port, int(backlog_mb * 2**20), stop, announce)
