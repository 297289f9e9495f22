"""`ossmf worker`."""

import logging
import os

import click

from ossmf.cli import options
from ossmf.lifetime import Stop
from ossmf.wire.address import Endpoint


@click.command()
@options.broker
@click.option(
    "--pool",
    type=click.Choice(["process", "inline"]),
    default="process",
    show_default=True,
    help="Where solves run: in spawned processes, or in the worker itself.",
)
@click.option("--pool-size", type=click.IntRange(1, 61), help="Solver processes.  [default: cores - 1, at most 4]")
@click.option("--metrics-port", type=click.IntRange(0, 65535), default=0, help="[default: a free one]")
@click.option(
    "--solve-timeout",
    type=options.POSITIVE,
    default=30.0,
    show_default=True,
    help="Seconds after which a solve is stopped and tried again.",
)
@options.timeout(20, "Give up if the broker has never answered after this many seconds.")
@options.http_service
def worker(
    broker: Endpoint,
    pool: str,
    pool_size: int | None,
    metrics_port: int,
    solve_timeout: float,
    timeout: float,
    http_host: str,
    insecure: bool,
) -> None:
    """Run a worker and its solver pool."""
    stop = Stop()
    # Read when NumPy loads, here and in the pool. The parallelism is between processes.
    os.environ.update(dict.fromkeys(["OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"], "1"))
    from .pool import InlineLane, Lane, Pool, ProcessLane
    from .server import Server

    size = pool_size or min(max((os.cpu_count() or 2) - 1, 1), 4)
    lanes: list[Lane] = [ProcessLane() for _ in range(size)] if pool == "process" else [InlineLane()]
    server = Server(broker, Pool(lanes, min(solve_timeout, 1e6)), http_host, metrics_port)
    logging.getLogger("ossmf").info("worker starting; the first start compiles its kernels, which takes a while")
    ready = f"worker {server.worker.name} ready on {broker} (metrics at {server.metrics_url})"
    server.serve(stop, timeout, lambda: options.announce(ready))
