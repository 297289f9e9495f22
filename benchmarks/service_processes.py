"""Start real ossmf processes for the benchmarks, on loopback."""

import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ossmf.client.requests import Requests
from ossmf.wire.address import Endpoint
from ossmf.wire.messages import StatusReport


def start(*arguments: object, python: str = sys.executable) -> subprocess.Popen[str]:
    command = [python, "-P", "-m", "ossmf", *map(str, arguments)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True)


class System:
    """A broker and its workers. `folder` holds the broker's log, and `python` runs the broker alone."""

    def __init__(self, folder: str, workers: int, *options: object, python: str = sys.executable) -> None:
        self.folder = Path(folder)
        self.python = python
        self._broker_arguments = "broker", "--data-dir", folder, *options
        self.broker = start(*self._broker_arguments, "--port", 0, python=python)
        self.address = re.findall(r"tcp://\S+", self.broker.stdout.readline())[0]
        self.workers = [self.new_worker() for _ in range(workers)]
        for worker in self.workers:
            worker.stdout.readline()

    def new_worker(self, *options: object) -> subprocess.Popen[str]:
        return start("worker", "--broker", self.address, "--timeout", 120, *options)

    def restart_broker(self) -> None:
        self.broker = start(*self._broker_arguments, "--port", self.address.rpartition(":")[2], python=self.python)

    def status(self) -> StatusReport:
        with Requests(Endpoint(self.address)) as requests:
            return requests.status(30)


@contextmanager
def system(
    workers: int = 1, *options: object, python: str = sys.executable, inside: Path | None = None
) -> Iterator[System]:
    with tempfile.TemporaryDirectory(prefix="ossmf-benchmark-", dir=inside) as folder:
        running = System(folder, workers, *options, python=python)
        try:
            yield running
        finally:
            for process in *running.workers, running.broker:
                process.kill()
                process.wait()
