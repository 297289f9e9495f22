"""Define the command `ossmf dashboard`, which serves the live page."""

import os

import click

from ossmf.cli import shared_options
from ossmf.runtime.process_lifetime import StopRequest, skip_interpreter_shutdown, use_one_blas_thread
from ossmf.wire.address import DEFAULT_PORT, Endpoint


@click.command()
@shared_options.broker
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    default=DEFAULT_PORT + 9,
    show_default=True,
    help="The page's port. 0 finds a free one.",
)
@shared_options.http_service
def dashboard(broker: Endpoint, port: int, http_host: str, insecure: bool) -> None:
    """Serve the live page."""
    stop = StopRequest()
    skip_interpreter_shutdown()
    use_one_blas_thread()
    from ossmf.runtime.metrics_server import MetricsServer
    from ossmf.wire.sockets import Waker

    from .routes import LivePage
    from .status_poller import POLL_SECONDS

    if hasattr(os, "nice"):
        os.nice(10)  # Watching must not slow the unmixing. Threads that start later inherit this priority.
    waker = Waker()  # A signal handler must not set a `threading.Event`, whose lock this thread may be holding.
    stop.notify = waker.wake
    live_page = LivePage(broker)
    monitor = MetricsServer()
    metrics_url = monitor.serve(http_host, port, "--port", live_page.routes())
    shared_options.announce(f"live page at {metrics_url.removesuffix('metrics')}")
    while not stop.requested:
        previous_error = live_page.poller.connection_error
        live_page.poller.poll()
        if previous_error and not live_page.poller.connection_error:
            live_page.watched_runs.mark_outdated()
        monitor.unready_reason = live_page.poller.connection_error
        monitor.note_progress()
        waker.wait([], POLL_SECONDS)
