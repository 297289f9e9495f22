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

from ossmf import UnavailableError
from ossmf.client.requests import Requests
from ossmf.wire.address import Endpoint

PORTS = 10  # as many as `ossmf up` takes
_claims = []  # sockets that stay open until this process ends


def command_line(arguments, python, program=None):
    """`program` holds the arguments that make Python run something in place of the module `ossmf`."""
    return [python, "-P", *(program or ["-m", "ossmf"]), *map(str, arguments)]


def ossmf(*arguments, ok=True, timeout=120, python=sys.executable, **keywords):
    """Run a command to its end. It must succeed or fail as `ok` says, and never show a traceback."""
    done = subprocess.run(command_line(arguments, python), capture_output=True, text=True, timeout=timeout, **keywords)
    assert "Traceback" not in done.stderr, done.stderr
    assert (done.returncode == 0) == ok, done.stdout + done.stderr
    return done


def until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)
    return value


def patiently(call):
    """Repeat a call for as long as it finds the broker silent.

    A client with a short timeout, for the sake of the one call that is to fail, may outwait a busy broker in others.
    """
    deadline = time.monotonic() + 60
    while True:
        try:
            return call()
        except UnavailableError as error:
            if "no answer from a broker" not in str(error) or time.monotonic() > deadline:
                raise


def pending(feed):
    """A subscriber's next update, however long that takes, and those that follow it closely."""
    return [feed.get(60), *iter(lambda: feed.get(0.3), None)]


def free_port():
    """The first of ten free ports, below the range that outgoing connections draw from.

    They lie unused until a service has started, and again while it restarts. So this process listens on the
    port after them for as long as it lives, and no test, here or in another process, is given them again.
    """
    for first in range(20000, 32000, PORTS + 1):
        with suppress(OSError):
            _claims.append(socket.create_server(("127.0.0.1", first + PORTS)))
            for port in range(first, first + PORTS):
                socket.create_server(("127.0.0.1", port)).close()
            return first
    raise AssertionError("no free ports")


def kill_all(processes):
    for process in processes:
        with suppress(psutil.NoSuchProcess):  # a pool's process ends by itself when its worker does
            process.kill()


def gone(processes):
    def ended(process):
        with suppress(psutil.NoSuchProcess):
            return process.status() == psutil.STATUS_ZOMBIE
        return True

    return all(map(ended, processes))


def fetch(url):
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=60) as response:
        return response.read().decode()


class Process(subprocess.Popen):
    """A command in the background, in its own process group as under a shell."""

    def __init__(self, *arguments, python=sys.executable, program=None, **keywords):
        self._errors = tempfile.TemporaryFile()  # noqa: SIM115
        command = command_line(arguments, python, program)
        super().__init__(
            command, stdout=subprocess.PIPE, stderr=self._errors, text=True, start_new_session=True, **keywords
        )

    def errors_so_far(self):
        """Without seeking: the command shares the file's offset, and would write over what it has said."""
        number = self._errors.fileno()
        return os.pread(number, os.fstat(number).st_size, 0).decode(errors="replace")

    def line_with(self, text):
        for line in self.stdout:
            if text in line:
                return line
        raise AssertionError(f"ended without printing {text!r}: {self.errors_so_far()}")

    def descendants(self):
        return psutil.Process(self.pid).children(recursive=True)

    def pool_processes(self):
        return [child for child in self.descendants() if "spawn_main" in " ".join(child.cmdline())]

    def __exit__(self, *details):
        self.kill()
        super().__exit__(*details)
        errors = self.errors_so_far()
        self._errors.close()
        assert "Traceback" not in errors, errors


class Lab:
    """A broker, and whatever a test adds to it."""

    def __init__(self, stack, folder, *options, key=None, python=sys.executable):
        self._stack, self.folder, self._options = stack, folder, options
        self.port, self.key, self.python = free_port(), key, python
        self.start_broker()

    def start(self, *arguments, **keywords):
        return self._stack.enter_context(Process(*arguments, python=self.python, **keywords))

    def start_broker(self, **keywords):
        self.broker = self.start("broker", "--data-dir", self.folder, "--port", self.port, *self._options, **keywords)
        self.address = re.search(r"tcp://\S+", self.broker.line_with("listening"))[0]

    def kill_broker(self):
        self.broker.kill()
        self.broker.wait()

    def start_worker(self, *options, **keywords):
        worker = self.start("worker", "--broker", self.address, *options, **keywords)
        worker.name = worker.line_with("ready").split()[1]
        # It says so before the broker has heard.
        until(lambda: any(one.ready for one in self.status().workers if one.name == worker.name))
        return worker

    def stop_worker(self, worker):
        """Returns once the broker has all that the worker had to hand over."""
        worker.terminate()
        assert worker.wait(60) == 0, worker.errors_so_far()
        self.wait_until_it_has_left(worker)

    def wait_until_it_has_left(self, worker):
        until(lambda: worker.name not in [one.name for one in self.status().workers])

    def status(self):
        with Requests(Endpoint(self.address, self.key)) as requests:
            return requests.status(timeout=60)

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
