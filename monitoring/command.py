"""`ossmf dashboard`."""

import os
import threading

import click

from ossmf.cli import shared_options
from ossmf.runtime.process_lifetime import Stop, one_blas_thread
from ossmf.wire.address import DEFAULT_PORT, Endpoint


@click.command()
@shared_options.broker
@click.option("--port", type=click.IntRange(0, 65535), default=DEFAULT_PORT + 9, show_default=True, help="0 finds one.")
@shared_options.http_service
def dashboard(broker: Endpoint, port: int, http_host: str, insecure: bool) -> None:
    """Serve the live page."""
    stop, stopped = Stop(), threading.Event()
    stop.notify = stopped.set
    one_blas_thread()
    from ossmf.runtime.metrics import Monitor

    from .routes import Site
    from .status_poller import POLL_SECONDS

    if hasattr(os, "nice"):
        os.nice(10)  # watching must not slow the work; threads that start later inherit this
    site, monitor = Site(broker), Monitor()
    metrics_url = monitor.serve(http_host, port, "--port", site.routes())
    shared_options.announce(f"live page at {metrics_url.removesuffix('metrics')}")
    while not stop.requested:
        was_away = site.overview.away
        site.overview.poll()
        if was_away and not site.overview.away:
            site.views.forget()
        monitor.unready = site.overview.away
        monitor.beat()
        stopped.wait(POLL_SECONDS)
