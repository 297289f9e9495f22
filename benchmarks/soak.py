"""Eight instruments and two workers under random faults, against an undisturbed run.

    python benchmarks/soak.py [SPECTRA [FAULTS]]

One instrument is behind a slow link, one is a series of scripts that end without `close`, and one a series that fork.
One worker solves on a Dask cluster. Run it as root to give the log a small disk that is really filled.
Exits with 1 if a spectrum was lost or doubled, or the components differ by more than 0.3 degrees.
"""

import logging
import random
import statistics
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np
import psutil
from fault_injection import FAULTS, FaultInjector, LocalDaskCluster, small_disk
from service_processes import System, system
from throttled_link import Link

from ossmf import Publisher, UnavailableError, Update, asad
from ossmf.cli.send_run import paced
from ossmf.core.arrays import Array
from ossmf.simulator.synthetic import SimulatedSample
from ossmf.wire.update import checksum

INSTRUMENTS = ["slow link", "exit", "fork", *5 * ["plain"]]
SECONDS_PER_FAULT = 5.0
LINK_BITS_PER_SECOND = 10e6
LINK_DELAY = 0.1
LINK_SHARE = 0.1  # The instrument behind the slow link sends this share of what each of the others sends.
UNCLOSED_PUBLISHER = str(Path(__file__).with_name("unclosed_publisher.py"))
SCRIPTS = 12  # An instrument that is a series of scripts runs this many, one after another.
LOG_MB, DISK_MB = 768, 1024


def connect(address: str, stream: str, k: int) -> Publisher:
    while True:
        with suppress(UnavailableError):  # A first contact does not wait for the broker.
            return Publisher(address, stream, k, timeout=300)


def send_by_script(address: str, stream: str, k: int, spectra: Array, kind: str) -> None:
    with tempfile.NamedTemporaryFile(suffix=".npy") as file:
        np.save(file.name, spectra)
        script = [sys.executable, "-P", UNCLOSED_PUBLISHER, address, stream, str(k), file.name]
        while not (done := subprocess.run(script + ["fork"] * (kind == "fork"), capture_output=True)).stdout:
            pass
        assert done.returncode == 0, done.stderr.decode()


def join_blocks(blocks: Iterator[Array], count: int) -> Iterator[Array]:
    """Join the blocks into larger ones of at least `count` spectra. The last may have fewer."""
    pending: list[Array] = []
    for block in blocks:
        pending.append(block)
        if sum(map(len, pending)) >= count:
            yield np.concatenate(pending)
            pending = []
    if pending:
        yield np.concatenate(pending)


def instrument(address: str, seed: int, count: int, seconds: float) -> tuple[Update, bool]:
    """Return the final update, and whether its count and checksum are those of what was sent."""
    kind = INSTRUMENTS[seed]
    stream = f"soak-{seed}"
    k = 3 + seed % 5
    sent = expected = 0
    count = int(count * LINK_SHARE) if kind == "slow link" else count
    sample = SimulatedSample(k, count=count, snr=20, seed=seed)
    blocks = (spectra for spectra, _ in paced(sample.blocks(), count / seconds if seconds else None))
    by_scripts = kind in ("exit", "fork")
    with connect(address, stream, k) as out:
        for spectra in join_blocks(blocks, count // SCRIPTS) if by_scripts else blocks:
            if by_scripts:
                send_by_script(address, stream, k, spectra, kind)
            else:
                out.send(spectra)
            sent, expected = sent + len(spectra), checksum(spectra, sent, expected)
        final = out.finish()
    return final, (final.n_seen, final.checksum) == (sent, expected)


def resident_megabytes(running: System) -> tuple[float, float]:
    """Return the resident memory of the broker and of both workers."""
    broker, *workers = (psutil.Process(one.pid).memory_info().rss / 1e6 for one in (running.broker, *running.workers))
    return broker, sum(workers)


def run(count: int, faults: list[str]) -> tuple[list[tuple[Update, bool]], list[tuple[float, float]]]:
    rng, memory = random.Random(0), []
    with ExitStack() as stack:
        cluster = LocalDaskCluster()
        stack.callback(cluster.stop)
        disk = stack.enter_context(small_disk(DISK_MB))
        running = stack.enter_context(system(1, "--max-log-mb", LOG_MB, inside=disk))
        running.workers.append(running.new_worker("--pool", cluster.address))
        running.workers[1].stdout.readline()
        port = int(running.address.rpartition(":")[2])
        link = stack.enter_context(Link(port, bits_per_second=LINK_BITS_PER_SECOND, delay=LINK_DELAY))
        injector = FaultInjector(running, cluster=cluster, link=link, stack=stack)
        threads = stack.enter_context(ThreadPoolExecutor(len(INSTRUMENTS)))
        each, seconds = count // len(INSTRUMENTS), SECONDS_PER_FAULT * (len(faults) + 1) if faults else 0
        futures = [
            threads.submit(instrument, link.address if kind == "slow link" else running.address, seed, each, seconds)
            for seed, kind in enumerate(INSTRUMENTS)
        ]
        for fault in faults:
            time.sleep(SECONDS_PER_FAULT * rng.uniform(0.5, 1.5))
            injector.restart_dead()
            memory.append(resident_megabytes(running))
            injector.inject(fault)
            time.sleep(0.2)
            injector.restart_dead()
        while wait(futures, timeout=1).not_done:
            injector.restart_dead()
        return [future.result() for future in futures], memory


def main(count: int = 1_000_000, n_faults: int = 36) -> int:
    rng = random.Random(0)
    faults = [fault for _ in range(n_faults) for fault in rng.sample(FAULTS, len(FAULTS))][:n_faults]
    without_faults = run(count, [])[0]
    began = time.monotonic()
    with_faults, memory = run(count, faults)
    exact = all(right for _, right in without_faults + with_faults)
    degrees = max(asad(a.components, b.components) for (a, _), (b, _) in zip(without_faults, with_faults, strict=True))
    total = sum(final.n_seen for final, _ in with_faults)
    print(f"{total} spectra in {time.monotonic() - began:.0f} s, with {dict(Counter(faults))}")
    verdict = "all match" if exact else "DO NOT MATCH"
    print(f"counts and checksums {verdict}; at most {degrees:.3f} degrees from a run without faults")
    third = len(memory) // 3
    for name, column in zip(("broker", "both workers"), zip(*memory, strict=True), strict=True):
        thirds = [column[i * third : (i + 1) * third] for i in range(3)]
        print(
            f"{name}, MB by thirds of the run:",
            *(f"median {statistics.median(p):.0f}, most {max(p):.0f};" for p in thirds),
        )
    return not (exact and degrees <= 0.3)


if __name__ == "__main__":
    logging.disable(logging.WARNING)  # The publishers would report every outage.
    sys.exit(main(*map(int, sys.argv[1:])))
