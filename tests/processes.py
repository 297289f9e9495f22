"""Real ossmf processes on loopback."""

import os
import re
import socket
import subprocess
import sys
import tempfile
import time
import urllib.request
from contextlib import suppress

import psutil
from prometheus_client.parser import text_string_to_metric_families

from ossmf.client.requests import Requests
from ossmf.wire.address import Endpoint

COMMAND = [sys.executable, "-P", "-m", "ossmf"]


def ossmf(*arguments, ok=True, timeout=120, **keywords):
    """Run a command to its end. It must succeed or fail as `ok` says, and never show a traceback."""
    done = subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=timeout, **keywords)
    assert "Traceback" not in done.stderr, done.stderr
    assert (done.returncode == 0) == ok, done.stdout + done.stderr
    return done


def until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)
    return value


def free_port(count=10):
    """The first of `count` free ports, below the range that outgoing connections draw from."""
    for first in range(20000 + os.getpid() % 500 * 20, 32000, count):
        with suppress(OSError):
            for port in range(first, first + count):
                socket.create_server(("127.0.0.1", port)).close()
            return first
    raise AssertionError("no free ports")


def gone(processes):
    def ended(process):
        with suppress(psutil.NoSuchProcess):
            return process.status() == psutil.STATUS_ZOMBIE
        return True

    return all(map(ended, processes))


def fetch(url):
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=10) as response:
        return response.read().decode()


class Process(subprocess.Popen):
    """A command in the background, in its own process group as under a shell."""

    def __init__(self, *arguments, **keywords):
        self._errors = tempfile.TemporaryFile("a+")  # noqa: SIM115
        command = [*COMMAND, *map(str, arguments)]
        super().__init__(
            command, stdout=subprocess.PIPE, stderr=self._errors, text=True, start_new_session=True, **keywords
        )

    def errors_so_far(self):
        self._errors.seek(0)
        return self._errors.read()

    def line_with(self, text):
        for line in self.stdout:
            if text in line:
                return line
        raise AssertionError(f"ended without printing {text!r}: {self.errors_so_far()}")

    def descendants(self):
        return psutil.Process(self.pid).children(recursive=True)

    def __exit__(self, *details):
        self.kill()
        super().__exit__(*details)
        errors = self.errors_so_far()
        self._errors.close()
        assert "Traceback" not in errors, errors


class Lab:
    """A broker, and whatever a test adds to it."""

    def __init__(self, stack, folder, *options):
        self._stack, self.folder, self._options = stack, folder, options
        self.port, self.key = free_port(), None
        self.start_broker()

    def start(self, *arguments, **keywords):
        return self._stack.enter_context(Process(*arguments, **keywords))

    def start_broker(self, **keywords):
        self.broker = self.start("broker", "--data-dir", self.folder, "--port", self.port, *self._options, **keywords)
        self.address = re.search(r"tcp://\S+", self.broker.line_with("listening"))[0]

    def start_worker(self, *options):
        worker = self.start("worker", "--broker", self.address, *options)
        worker.name = worker.line_with("ready").split()[1]
        return worker

    def status(self):
        with Requests(Endpoint(self.address, self.key)) as requests:
            return requests.status()

    def run(self, stream):
        return [run for run in self.status().streams if run.stream == stream][-1]

    def metric(self, name, **labels):
        """The sum over every process of the samples with this name and these labels; None if there are none."""
        values = [
            sample.value
            for url in self.status().metrics_urls
            for family in text_string_to_metric_families(fetch(url))
            for sample in family.samples
            if sample.name == name and labels.items() <= sample.labels.items()
        ]
        return sum(values) if values else None
