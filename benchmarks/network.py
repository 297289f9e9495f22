"""A broker, two workers and two instruments on five hosts, with CURVE, through two partitions that heal.

    python benchmarks/network.py [SECONDS]      # as root on Linux, with iproute2 and nftables

The hosts are network namespaces on a bridge with no route out, which this makes and removes. Each partition lasts
SECONDS. Exits with 1 if a spectrum was lost or doubled, or the system did not recover.
"""

import os
import select
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from ossmf import Publisher
from ossmf.cli.send_run import paced
from ossmf.client.requests import Requests
from ossmf.simulator.synthetic import SimulatedSample
from ossmf.wire.address import Endpoint
from ossmf.wire.messages import RunStatus, StatusReport
from ossmf.wire.update import checksum

WORKERS, INSTRUMENTS = ["worker-1", "worker-2"], ["raman-1", "raman-2"]
ADDRESSES = {host: f"10.55.70.{n}" for n, host in enumerate(["broker", *WORKERS, *INSTRUMENTS], 1)}
BROKER = f"tcp://{ADDRESSES['broker']}:5570"
RATE = 500  # Each instrument sends this many spectra a second.
MAX_SPECTRA = 200_000
TIMEOUT_SECONDS = 90
OSSMF = [sys.executable, "-P", "-m", "ossmf"]
THIS_SCRIPT = [sys.executable, os.path.abspath(__file__)]


def on_host(network: str, host: str) -> list[str]:
    """Return the prefix that runs a command on this host."""
    return ["ip", "netns", "exec", f"{network}-{host}"]


@contextmanager
def temporary_network() -> Iterator[str]:
    """Yield the name of a new network. Even its bridge has a namespace, so the machine's own network is untouched."""

    def ip(words: str) -> None:
        subprocess.run(["ip", *words.split()], check=True)

    network = f"ossmf{os.getpid()}"
    with ExitStack() as stack:
        for host in "switch", *ADDRESSES:
            ip(f"netns add {network}-{host}")
            stack.callback(ip, f"netns delete {network}-{host}")
        ip(f"-n {network}-switch link add name hub up type bridge")
        for host, address in ADDRESSES.items():
            ip(f"-n {network}-switch link add name to-{host} type veth peer name eth0 netns {network}-{host}")
            ip(f"-n {network}-switch link set to-{host} master hub up")
            ip(f"-n {network}-{host} address add {address}/24 dev eth0")
            ip(f"-n {network}-{host} link set eth0 up")
            ip(f"-n {network}-{host} link set lo up")
        yield network


@contextmanager
def cut_off(network: str, host: str, seconds: float) -> Iterator[None]:
    """Part a host from the broker. Packets are dropped on arrival, so neither is told, as with a broken switch."""
    for here, there in (host, "broker"), ("broker", host):
        chain = f"type filter hook input priority 0; ip saddr {ADDRESSES[there]} drop;"
        subprocess.run([*on_host(network, here), "nft", f"table ip cut {{ chain input {{ {chain} }}; }}"], check=True)
    heal_at = time.monotonic() + seconds
    yield
    time.sleep(max(heal_at - time.monotonic(), 0))
    for here in host, "broker":
        subprocess.run([*on_host(network, here), "nft", "delete table ip cut"], check=True)


def instrument(stream: str) -> bool:
    """Send until standard input closes. Return whether the run's count and checksum match what was sent."""
    sample = SimulatedSample(4, count=MAX_SPECTRA, snr=20, seed=INSTRUMENTS.index(stream))
    sent = expected = 0
    with Publisher(BROKER, stream, sample.n_components, key=f"{stream}.key", timeout=TIMEOUT_SECONDS) as out:
        for spectra, _ in paced(sample.blocks(), RATE):
            out.send(spectra)
            sent, expected = sent + len(spectra), checksum(spectra, sent, expected)
            if select.select([sys.stdin], [], [], 0)[0]:
                break
        final = out.finish()
    same = final.checksum == expected
    print(f"{stream}: {sent} sent, {final.n_seen} counted, checksum {'matches' if same else 'DOES NOT MATCH'}")
    return same and final.n_seen == sent


def run_of(status: StatusReport, stream: str) -> RunStatus:
    return next(run for run in status.streams if run.stream == stream)


def partition_and_heal(
    network: str, seconds: float, requests: Requests, workers: dict[str, subprocess.Popen[str]]
) -> None:
    def wait(what: str, condition: Callable[[StatusReport], bool], began: float | None = None) -> StatusReport:
        began = began or time.monotonic()
        while not condition(status := requests.status()):
            if time.monotonic() - began > TIMEOUT_SECONDS:
                sys.exit(f"gave up waiting until {what}")
            time.sleep(0.05)
        print(f"{time.monotonic() - began:5.1f} s until {what}", flush=True)
        return status

    def caught_up() -> Callable[[StatusReport], bool]:
        """Return the condition that updates count spectra which arrive after now, and lag by under half a second."""
        logged = {run.stream: run.n_logged for run in requests.status().streams}
        return lambda status: all(run.n_seen > logged[run.stream] and run.lag < RATE / 2 for run in status.streams)

    status = wait("both runs are under way", lambda s: sum(run.n_seen > 5 * RATE for run in s.streams) == 2)
    name = run_of(status, INSTRUMENTS[0]).worker
    url = next(worker.metrics_url for worker in status.workers if worker.name == name)
    isolated_worker, other_worker = sorted(WORKERS, key=lambda host: f"//{ADDRESSES[host]}:" not in str(url))

    print(f"{isolated_worker} is cut off for {seconds:g} s")
    with cut_off(network, isolated_worker, seconds):
        began = time.monotonic()
        wait("the other worker holds its run", lambda s: run_of(s, INSTRUMENTS[0]).worker not in (None, name))
        wait("that run has caught up", caught_up(), began)
    print("healed")
    wait("the worker is back", lambda s: sum(worker.ready for worker in s.workers) == 2)

    print(f"{INSTRUMENTS[0]} is cut off for {seconds:g} s")
    with cut_off(network, INSTRUMENTS[0], seconds):
        began, before = time.monotonic(), run_of(requests.status(), INSTRUMENTS[0]).n_logged
    print("healed")
    wait(
        "all that it kept is in an update",
        lambda s: run_of(s, INSTRUMENTS[0]).n_seen >= before + RATE * (time.monotonic() - began - 1),
    )

    print(f"{other_worker} is stopped, so the worker that was cut off must finish both runs")
    workers[other_worker].terminate()
    began = time.monotonic()
    wait("it holds both", lambda s: all(run.worker == name for run in s.streams))
    wait("they have caught up", caught_up(), began)


def run_partitions(network: str, seconds: float) -> bool:
    """Carry out the test. This runs on the broker's host, which sees the broker through every partition."""
    with ExitStack() as stack:

        def start(host: str, *command: str, stdout: int | None = subprocess.PIPE) -> subprocess.Popen[str]:
            process = subprocess.Popen(
                [*on_host(network, host), *command], stdin=subprocess.PIPE, stdout=stdout, text=True
            )
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        roles = dict.fromkeys(WORKERS, "work") | dict.fromkeys(INSTRUMENTS, "publish") | {"observer": "subscribe"}
        for name, role in roles.items():
            subprocess.run([*OSSMF, "keygen", name, "--role", role], check=True, stdout=subprocess.DEVNULL)
        start("broker", *OSSMF, "broker", "--host", ADDRESSES["broker"], "--keys", "ossmf-keys").stdout.readline()
        worker = [*OSSMF, "worker", "--broker", BROKER, "--pool-size=1", "--http-host=0.0.0.0", "--insecure"]
        workers = {host: start(host, *worker, "--key", f"{host}.key") for host in WORKERS}
        for process in workers.values():
            process.stdout.readline()
        instruments = [start(host, *THIS_SCRIPT, "instrument", host, stdout=None) for host in INSTRUMENTS]
        with Requests(Endpoint(BROKER, "observer.key")) as requests:
            partition_and_heal(network, seconds, requests, workers)
        for process in instruments:
            process.stdin.close()
        exit_statuses = [process.wait(TIMEOUT_SECONDS) for process in instruments]
        return not any(exit_statuses)


def main(seconds: float = 20.0) -> bool:
    if os.geteuid() or not (shutil.which("ip") and shutil.which("nft")):
        sys.exit("this needs root, iproute2 and nftables")
    if not 6 <= seconds <= 60:
        sys.exit("a partition lasts from 6 seconds, for the broker to notice it, to 60")
    with temporary_network() as network, tempfile.TemporaryDirectory(prefix="ossmf-network-") as folder:
        command = [*on_host(network, "broker"), *THIS_SCRIPT, "partitions", network, str(seconds)]
        with subprocess.Popen(command, cwd=folder) as process:
            try:
                return process.wait() == 0
            finally:
                process.terminate()


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # The hosts are removed then too.
    match sys.argv[1:]:
        case ["instrument", stream]:
            sys.exit(not instrument(stream))
        case ["partitions", network, seconds]:
            sys.exit(not run_partitions(network, float(seconds)))
        case arguments:
            sys.exit(not main(*map(float, arguments)))
