"""`ossmf worker`."""

import os

import click

from ossmf.cli import shared_options
from ossmf.runtime.process_lifetime import Stop, one_blas_thread
from ossmf.wire.address import Endpoint


@click.command()
@shared_options.broker
@click.option(
    "--pool",
    metavar="process|inline|URL",
    default="process",
    show_default=True,
    help="Where solves run: in spawned processes, in the worker itself, or on the Dask cluster at tcp://HOST:PORT.",
)
@click.option(
    "--pool-size", type=click.IntRange(1, 256), help="Solves at a time.  [default: the cores, at most 4; 16 on Dask]"
)
@click.option("--metrics-port", type=click.IntRange(0, 65535), default=0, help="[default: a free one]")
@click.option(
    "--solve-timeout",
    type=shared_options.POSITIVE,
    default=30.0,
    show_default=True,
    help="Seconds after which a solve is stopped and tried again.",
)
@shared_options.timeout(20, "Give up if the broker has never answered after this many seconds.")
@shared_options.http_service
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
    one_blas_thread()
    from .pools.dask_lane import Cluster, DaskLane
    from .pools.pool import InlineLane, Lane, Pool, ProcessLane
    from .server import Server

    cluster = None
    lanes: list[Lane]  # the first is for extra refinement, which gives way to the rest
    if pool == "process":
        lanes = [ProcessLane(niceness=10), *(ProcessLane() for _ in range(pool_size or min(os.cpu_count() or 2, 4)))]
    elif pool == "inline":
        lanes = [InlineLane(), InlineLane()]
    elif "://" in pool:
        cluster = Cluster(pool)
        lanes = [DaskLane(cluster) for _ in range((pool_size or 16) + 1)]
    else:
        raise click.BadParameter("use process, inline, or a Dask scheduler's tcp://HOST:PORT", param_hint="--pool")
    seconds = min(solve_timeout, 1e6)
    server = Server(
        broker,
        pool=Pool(lanes[1:], seconds),
        background=Pool(lanes[:1], 10 * seconds),
        pool_trouble=lambda: cluster.trouble if cluster else None,
        keeps_quick_solves=cluster is None,
        http_host=http_host,
        metrics_port=metrics_port,
    )
    ready = f"worker {server.worker.name} ready on {broker} (metrics at {server.metrics_url})"
    server.serve(stop, timeout, lambda: shared_options.announce(ready))
