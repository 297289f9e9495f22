"""The command `ossmf worker`, which builds the pools and starts the worker's loop."""

import os

import click

from ossmf.cli import shared_options
from ossmf.runtime.process_lifetime import StopRequest, skip_interpreter_shutdown, use_one_blas_thread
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
    stop = StopRequest()
    skip_interpreter_shutdown()
    use_one_blas_thread()
    # These imports load NumPy, so they must come after the limit on its threads.
    from .pools.dask_cluster import DaskCluster
    from .pools.dask_slot import DaskSlot
    from .pools.inline_slot import InlineSlot
    from .pools.pool import Pool
    from .pools.process_slot import ProcessSlot
    from .pools.slot import PoolSlot
    from .server import WorkerServer

    cluster = None
    slots: list[PoolSlot]  # The first slot is for extra refinement, which gives way to the other jobs.
    if pool == "process":
        n_processes = pool_size or min(os.cpu_count() or 2, 4)
        slots = [ProcessSlot(niceness=10), *(ProcessSlot() for _ in range(n_processes))]
    elif pool == "inline":
        slots = [InlineSlot(), InlineSlot()]
    elif "://" in pool:
        cluster = DaskCluster(pool)
        slots = [DaskSlot(cluster) for _ in range((pool_size or 16) + 1)]
    else:
        raise click.BadParameter("use process, inline, or a Dask scheduler's tcp://HOST:PORT", param_hint="--pool")
    job_timeout = min(solve_timeout, 1e6)
    server = WorkerServer(
        broker,
        pool=Pool(slots[1:], job_timeout),
        extra_pool=Pool(slots[:1], 10 * job_timeout),
        pool_trouble=lambda: cluster.trouble if cluster else None,
        runs_quick_solves_itself=cluster is None,
        http_host=http_host,
        metrics_port=metrics_port,
    )
    announcement = f"worker {server.worker.name} ready on {broker} (metrics at {server.metrics_url})"
    server.serve(stop, timeout, announce=lambda: shared_options.announce(announcement))
