"""Checkpoints as an earlier release's worker leaves them."""

from contextlib import contextmanager
from pathlib import Path


@contextmanager
def worker_that_leaves_checkpoints(lab, *options):
    """Run a worker of the lab's earlier release. After the block, the broker has a checkpoint of each open run."""
    worker = lab.start_worker("--pool", "inline", *options, program=[Path(__file__).with_name("old_worker.py")])
    yield
    worker.terminate()
    lab.wait_until_it_has_left(worker)
    worker.kill()
