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
MOST_FAILURES = 5  # in a row, each an exit or a crash of its own soon after its start
SOON_SECONDS = 10.0
WAKE_SECONDS = 0.5  # on Windows, Ctrl-C and Ctrl-Break may be noticed only once a wait has ended

if sys.platform == "win32":
    _OWN_GROUP = subprocess.CREATE_NEW_PROCESS_GROUP
else:
    _OWN_GROUP = 0


@dataclass
class _Service:
    name: str
    arguments: list[str]
    failures: int = 0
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
            # Ctrl-C comes here alone, so that the workers can stop before the broker. Each system ignores one of these.
            start_new_session=True,
            creationflags=_OWN_GROUP,
        )
        self._first_line = SimpleQueue()
        threading.Thread(target=_listen, args=[self.process.stdout, self._first_line], daemon=True).start()

    def announcement(self) -> str:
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
            self.process.stdin.close()  # which asks it to stop
            self.process.wait(STOP_SECONDS)
        except (subprocess.TimeoutExpired, KeyboardInterrupt):
            self.process.kill()  # on Windows that is a venv's launcher, which takes its Python with it
            self.process.wait()


def _listen(output: IO[str], first_line: SimpleQueue[str]) -> None:
    """The rest is read too, so that a full pipe never holds the service up."""
    with output:
        first_line.put(output.readline())
        for _ in output:
            pass


class Services:
    """A broker, its workers and the live page on this machine."""

    def __init__(self) -> None:
        self._services: list[_Service] = []

    def start(
        self, of_broker: Sequence[str], port: int, workers: int, of_others: Sequence[str] = ()
    ) -> tuple[str, list[str]]:
        """Returns, once all are ready, the broker's address and the line that each announced itself with."""
        broker = self._add("broker", *of_broker, f"--port={port}")
        lines = [broker.announcement()]
        host, found = re.findall(r"tcp://([\d.]+):(\d+)", lines[0])[0]
        broker.arguments[-1] = f"--port={found}"  # clients must find it there after a restart
        address = f"tcp://{'127.0.0.1' if host == '0.0.0.0' else host}:{found}"
        for index in range(workers):
            self._add("worker", f"--broker={address}", f"--metrics-port={port and port + 2 + index}", *of_others)
        page = self._add("dashboard", f"--broker={address}", f"--port={port and port + 9}", *of_others)
        lines += [service.announcement() for service in self._services[1:]]
        page.arguments[1] = "--port=" + re.findall(r"http://[^:]+:(\d+)", lines[-1])[0]
        return address, lines

    def check(self) -> None:
        """Restart what has died."""
        for service in self._services:
            if (status := service.process.poll()) is None:
                continue
            soon = status not in (0, -9, -15) and time.monotonic() - service.started_at < SOON_SECONDS
            service.failures = service.failures + 1 if soon else 0
            if service.failures >= MOST_FAILURES:
                raise UnavailableError(f"the {service.name} has failed {MOST_FAILURES} times in a row")
            log.warning("the %s ended with status %d; starting it again", service.name, status)
            service.stop()
            service.spawn()

    def keep_running(self) -> None:
        while True:
            self.check()
            time.sleep(WAKE_SECONDS)

    def _add(self, name: str, *arguments: str) -> _Service:
        self._services.append(_Service(name, list(arguments)))
        return self._services[-1]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for service in reversed(self._services):
            service.stop()
