"""Define the commands `ossmf broker` and `ossmf backup`."""

import math
from pathlib import Path

import click

from ossmf.cli import shared_options
from ossmf.runtime.process_lifetime import StopRequest, use_one_blas_thread
from ossmf.wire.address import Endpoint, listening_host


@click.command()
@shared_options.broker_service
@shared_options.http_service
def broker(
    data_dir: Path,
    host: str,
    port: int,
    keys: Path | None,
    backlog_mb: float,
    max_log_mb: float,
    max_age_days: float | None,
    no_sync: bool,
    accept_loss: bool,
    http_host: str,
    insecure: bool,
) -> None:
    """Run the broker: log spectra and serve the feed."""
    stop = StopRequest()
    host = listening_host(host, insecure or keys is not None, "add --keys (see `ossmf keygen`), or --insecure")
    use_one_blas_thread()
    from .retention.policy import RetentionPolicy
    from .server import BrokerConfig, serve

    def announce(address: str, metrics_url: str) -> None:
        shared_options.announce(f"broker listening on {address} (metrics at {metrics_url}, log in {data_dir})")

    policy = RetentionPolicy(
        backlog_bytes=backlog_mb * 2**20, log_bytes=max_log_mb * 2**20, age_seconds=(max_age_days or math.inf) * 86_400
    )
    config = BrokerConfig(
        data_dir=data_dir,
        host=host,
        port=port,
        keys=keys,
        http_host=http_host,
        synced=not no_sync,
        accept_loss=accept_loss,
        policy=policy,
    )
    serve(config, stop, announce)


@click.command()
@click.argument("folder", type=click.Path(path_type=Path))
@shared_options.broker
def backup(folder: Path, broker: Endpoint) -> None:
    """Copy a running broker's log into FOLDER, and check the copy.

    FOLDER must be new or empty. To restore, start a broker with it as --data-dir.
    """
    from .backup.download import back_up

    summary = back_up(broker, folder)
    contents = f"{summary.n_runs:,} runs with {summary.n_spectra:,} spectra"
    click.echo(f"backed up {contents} ({summary.n_bytes / 2**20:,.0f} MB) to {folder}")
    click.echo("Key files are not part of it.")
    if summary.n_damaged:
        raise click.ClickException(f"{summary.n_damaged:,} of those spectra are damaged, in the broker's log too")
