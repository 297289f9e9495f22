"""Start the services as subprocesses, restart those that die, and leave none behind."""

import logging
import os
import re
import subprocess
import sys
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from queue import Empty, SimpleQueue
from typing import IO, Self

from ossmf.errors import UnavailableError
from ossmf.runtime.process_lifetime import SUPERVISED

log = logging.getLogger(__name__)

STOP_SECONDS = 10.0
# The supervisor gives up once a service has failed this many times in a row, each time so soon after its start.
MAX_EARLY_FAILURES = 5
EARLY_FAILURE_SECONDS = 10.0
# A wait with no deadline is cut into steps this long.
# Windows may deliver Ctrl-C and Ctrl-Break only once a wait has ended.
WAKE_SECONDS = 0.5

if sys.platform == "win32":
    _NEW_PROCESS_GROUP = subprocess.CREATE_NEW_PROCESS_GROUP
else:
    _NEW_PROCESS_GROUP = 0


@dataclass
class _ServiceProcess:
    """One service, which runs as the subprocess `ossmf NAME ARGUMENTS` from the moment that this object is made."""

    name: str
    arguments: list[str]
    n_early_failures: int = 0
    started_at: float = 0.0
    process: subprocess.Popen[str] = field(init=False)
    _first_line: SimpleQueue[str] = field(init=False)

    def __post_init__(self) -> None:
        self.spawn()

    def spawn(self) -> None:
        self.started_at = time.monotonic()
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", "ossmf", self.name, *self.arguments],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            encoding="utf-8",
            errors="replace",
            env=os.environ | {SUPERVISED: "1"},
            # Ctrl-C must reach only the supervisor, so that it can stop the workers before the broker.
            # The first of these arguments does that on POSIX, and the second on Windows.
            start_new_session=True,
            creationflags=_NEW_PROCESS_GROUP,
        )
        self._first_line = SimpleQueue()
        threading.Thread(target=_read_output, args=[self.process.stdout, self._first_line], daemon=True).start()

    def wait_for_announcement(self) -> str:
        """Return the first line that the service prints, which says that it is ready."""
        line = None
        while line is None:
            with suppress(Empty):
                line = self._first_line.get(timeout=WAKE_SECONDS)
        if not line:
            raise UnavailableError(f"the {self.name} did not start")
        return line.strip()

    def stop(self) -> None:
        assert self.process.stdin is not None
        try:
            self.process.stdin.close()  # A supervised service takes this as the request to stop.
            self.process.wait(STOP_SECONDS)
        except (subprocess.TimeoutExpired, KeyboardInterrupt):
            self.process.kill()  # On Windows this kills a venv's launcher, which takes its Python with it.
            self.process.wait()


def _read_output(output: IO[str], first_line: SimpleQueue[str]) -> None:
    """Pass on the first line, and read the rest too, so that a full pipe never holds the service up."""
    with output:
        first_line.put(output.readline())
        for _ in output:
            pass


class Supervisor:
    """Runs a broker, its workers and the live page on this machine, and stops them in reverse order on exit."""

    def __init__(self) -> None:
        self._services: list[_ServiceProcess] = []

    def start(
        self, broker_flags: Sequence[str], *, port: int, workers: int, client_flags: Sequence[str] = ()
    ) -> tuple[str, list[str]]:
        """Start the services and wait until all are ready. Return the broker's address and each one's announcement.

        `client_flags` go to the workers and to the live page. If `port` is 0, each service finds a free port.
        """
        broker = self._add("broker", *broker_flags, f"--port={port}")
        announcements = [broker.wait_for_announcement()]
        host, bound_port = re.findall(r"tcp://([\d.]+):(\d+)", announcements[0])[0]
        broker.arguments[-1] = f"--port={bound_port}"  # Clients must find the broker there after a restart.
        address = f"tcp://{'127.0.0.1' if host == '0.0.0.0' else host}:{bound_port}"
        for index in range(workers):
            self._add("worker", f"--broker={address}", f"--metrics-port={port and port + 2 + index}", *client_flags)
        dashboard = self._add("dashboard", f"--broker={address}", f"--port={port and port + 9}", *client_flags)
        announcements += [service.wait_for_announcement() for service in self._services[1:]]
        dashboard.arguments[1] = "--port=" + re.findall(r"http://[^:]+:(\d+)", announcements[-1])[0]
        return address, announcements

    def restart_dead_services(self) -> None:
        for service in self._services:
            status = service.process.poll()
            if status is None:
                continue
            # A clean exit is no failure of the service's own, and neither is SIGKILL or SIGTERM.
            failed_early = status not in (0, -9, -15) and time.monotonic() - service.started_at < EARLY_FAILURE_SECONDS
            service.n_early_failures = service.n_early_failures + 1 if failed_early else 0
            if service.n_early_failures >= MAX_EARLY_FAILURES:
                raise UnavailableError(f"the {service.name} has failed {MAX_EARLY_FAILURES} times in a row")
            log.warning("the %s ended with status %d; starting it again", service.name, status)
            service.stop()
            service.spawn()

    def keep_running(self) -> None:
        while True:
            self.restart_dead_services()
            time.sleep(WAKE_SECONDS)

    def _add(self, name: str, *arguments: str) -> _ServiceProcess:
        self._services.append(_ServiceProcess(name, list(arguments)))
        return self._services[-1]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for service in reversed(self._services):
            service.stop()
