"""`ossmf worker`."""

import os

import click

from ossmf.cli import options
from ossmf.lifetime import Stop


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
@options.timeout(20, "Give up if the broker has never answered after this many seconds.")
def worker(broker: str, pool: str, pool_size: int | None, metrics_port: int, timeout: float) -> None:
    """Run a worker and its solver pool."""
    stop = Stop()
    # Read when NumPy loads, here and in the pool. The parallelism is between processes.
    os.environ.update(dict.fromkeys(["OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"], "1"))
    from .pool import InlineExecutor, SpawnedPool
    from .server import Server

    size = pool_size or min(max((os.cpu_count() or 2) - 1, 1), 4)
    server = Server(broker, SpawnedPool(size) if pool == "process" else InlineExecutor(), metrics_port)
    click.echo("worker starting (the first start compiles its kernels, which takes a while)", err=True)
    server.serve(
        stop,
        size,
        timeout,
        lambda: click.echo(f"worker {server.worker.name} ready on {broker} (metrics at {server.metrics_url})"),
    )
