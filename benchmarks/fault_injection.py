"""The faults that the soak test injects into a running system."""

import os
import random
import resource
import signal
import socket
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path

import psutil
from service_processes import System
from throttled_link import Link

FAULTS = [f"{action} {target}" for action in ("kill", "freeze") for target in ("broker", "worker", "pool")]
FAULTS += ["fill disk", "restart scheduler", "cut link"]
SCHEDULER_AWAY_SECONDS = 15  # This is longer than a Dask client waits.


@contextmanager
def small_disk(megabytes: int) -> Iterator[Path]:
    """Yield a folder that is a file system of its own, if this user may mount one."""
    with tempfile.TemporaryDirectory(prefix="ossmf-soak-") as folder:
        subprocess.run(["mount", "-t", "tmpfs", "-o", f"size={megabytes}m", "tmpfs", folder], capture_output=True)
        try:
            yield Path(folder)
        finally:
            subprocess.run(["umount", "--lazy", folder], capture_output=True)


class LocalDaskCluster:
    """A Dask scheduler with one worker, each in a process of its own."""

    def __init__(self) -> None:
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self._port = probe.getsockname()[1]
        self.address = f"tcp://127.0.0.1:{self._port}"
        self._processes: list[subprocess.Popen[bytes]] = []
        self.start()

    def start(self) -> None:
        self.stop()
        local = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
        for arguments in ("scheduler", f"--port={self._port}"), ("worker", self.address, "--nthreads=1", "--no-nanny"):
            command = [sys.executable, "-P", "-m", "dask", *arguments, *local]
            self._processes.append(subprocess.Popen(command, stderr=subprocess.DEVNULL))

    def stop(self) -> None:
        while self._processes:
            self._processes[-1].kill()
            self._processes.pop().wait()


class FaultInjector:
    """Injects the faults. The system's first worker has a pool of processes, and its second uses the cluster."""

    def __init__(self, running: System, *, cluster: LocalDaskCluster, link: Link, stack: ExitStack) -> None:
        self._running, self._cluster, self._link, self._stack = running, cluster, link, stack
        self._rng = random.Random(0)

    def inject(self, fault: str) -> None:
        match fault.split():
            case "fill", _:
                self._fill_disk()
            case "restart", _:
                self._cluster.stop()
                self._schedule(SCHEDULER_AWAY_SECONDS, self._cluster.start)
            case "cut", _:
                self._link.cut()
            case "freeze", target:
                process = self._process(target)
                process.send_signal(signal.SIGSTOP)
                self._schedule(self._rng.uniform(2, 9), partial(process.send_signal, signal.SIGCONT))
            case "kill", target:
                self._process(target).kill()

    def restart_dead(self) -> None:
        """Start again whatever has died, as a service manager would."""
        running = self._running
        if running.broker.poll() is not None:
            running.restart_broker()
        for index, options in enumerate([(), ("--pool", self._cluster.address)]):
            if running.workers[index].poll() is not None:
                running.workers[index] = running.new_worker(*options)

    def _process(self, target: str) -> psutil.Process:
        if target == "broker":
            return psutil.Process(self._running.broker.pid)
        if target == "worker":
            return psutil.Process(self._rng.choice(self._running.workers).pid)
        worker = psutil.Process(self._running.workers[0].pid)
        alive = [child for child in worker.children() if child.status() != psutil.STATUS_ZOMBIE]
        return self._rng.choice([child for child in alive if "spawn_main" in " ".join(child.cmdline())] or [worker])

    def _fill_disk(self) -> None:
        """Fill the disk to the last byte. If the broker has none of its own, make its writes fail by a size limit."""
        disk, seconds = self._running.folder.parent, self._rng.uniform(4, 9)
        if not os.path.ismount(disk):
            limit = partial(resource.prlimit, self._running.broker.pid, resource.RLIMIT_FSIZE)
            limit((0, resource.RLIM_INFINITY))
            self._schedule(seconds, partial(limit, (resource.RLIM_INFINITY, resource.RLIM_INFINITY)))
            return
        with suppress(OSError), (disk / "filler").open("ab", buffering=0) as file:
            while True:
                file.write(bytes(2**20))
        self._schedule(seconds, (disk / "filler").unlink)

    def _schedule(self, seconds: float, action: Callable[[], object]) -> None:
        def act_if_possible() -> None:
            with suppress(OSError, psutil.Error):  # The process may have been killed since.
                action()

        timer = threading.Timer(seconds, act_if_possible)
        timer.start()
        self._stack.callback(timer.join)
