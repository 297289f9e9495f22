"""Start the services as subprocesses, and leave none behind."""

import os
import re
import subprocess
import sys
from pathlib import Path
from typing import Self

from ..errors import UnavailableError
from ..lifetime import SUPERVISED

STOP_SECONDS = 10.0


class Services:
    """A broker and its workers on this machine."""

    def __init__(self) -> None:
        self._processes: list[tuple[str, subprocess.Popen[str]]] = []

    def start(self, data_dir: Path, port: int, workers: int) -> tuple[str, list[str]]:
        """Returns, once all are ready, the broker's address and the line that each announced itself with."""
        lines = [self._announcement(*self._spawn("broker", f"--data-dir={data_dir}", f"--port={port}"))]
        address = re.findall(r"tcp://\S+", lines[0])[0]
        started = [
            self._spawn("worker", f"--broker={address}", f"--metrics-port={port and port + 2 + index}")
            for index in range(workers)
        ]
        return address, lines + [self._announcement(*one) for one in started]

    def check(self) -> None:
        for name, process in self._processes:
            if process.poll() is not None:
                raise UnavailableError(f"the {name} ended with status {process.returncode}")

    def _spawn(self, name: str, *arguments: str) -> tuple[str, subprocess.Popen[str]]:
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", "ossmf", name, *arguments],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            errors="replace",
            env=os.environ | {SUPERVISED: "1"},
            start_new_session=True,  # Ctrl-C comes here alone, so that the workers can stop before the broker
        )
        self._processes.append((name, process))
        return name, process

    def _announcement(self, name: str, process: subprocess.Popen[str]) -> str:
        assert process.stdout is not None
        if not (line := process.stdout.readline()):
            raise UnavailableError(f"the {name} did not start")
        return line.strip()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for _name, process in reversed(self._processes):
            try:
                process.communicate(timeout=STOP_SECONDS)  # closes its standard input, which asks it to stop
            except (subprocess.TimeoutExpired, KeyboardInterrupt):
                process.kill()
                process.wait()
