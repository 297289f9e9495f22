"""Eight instruments and two workers under random kills and freezes, against an undisturbed run.

    python benchmarks/soak.py [SPECTRA [FAULTS]]

Exits with 1 if a spectrum was lost or doubled, or the components differ by more than 0.3 degrees.
"""

import logging
import random
import signal
import statistics
import sys
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import psutil
from services import System, system

from ossmf import Publisher, Update, asad
from ossmf.cli.streaming import paced
from ossmf.simulator.synthetic import Sample
from ossmf.wire.update import checksum

INSTRUMENTS, SECONDS_PER_FAULT = 8, 5.0
FAULTS = ["kill broker", "kill worker", "kill pool", "freeze broker", "freeze worker", "freeze pool"]


def instrument(address: str, seed: int, count: int, rate: float | None) -> tuple[Update, bool]:
    """The final update, and whether its count and checksum are those of what was sent."""
    sample, sent, expected = Sample(3 + seed % 5, count=count, snr=20, seed=seed), 0, 0
    with Publisher(address, f"soak-{seed}", sample.n_components, timeout=300) as out:
        for spectra, _ in paced(sample.blocks(), rate):
            out.send(spectra)
            sent, expected = sent + len(spectra), checksum(spectra, sent, expected)
        final = out.finish()
    return final, (final.n_seen, final.checksum) == (sent, expected)


def strike(running: System, fault: str, rng: random.Random) -> None:
    action, victim = fault.split()
    index = rng.randrange(len(running.workers))
    process = psutil.Process((running.broker if victim == "broker" else running.workers[index]).pid)
    if victim == "pool":
        alive = [child for child in process.children() if child.status() != psutil.STATUS_ZOMBIE]
        process = rng.choice([child for child in alive if "spawn_main" in " ".join(child.cmdline())] or [process])
    if action == "freeze":
        process.send_signal(signal.SIGSTOP)
        threading.Timer(rng.uniform(2, 9), thaw, [process]).start()
        return
    process.kill()
    if victim == "broker":
        running.broker.wait()
        running.restart_broker()
    elif process.pid == running.workers[index].pid:
        running.workers[index].wait()
        running.workers[index] = running.new_worker()


def thaw(process: psutil.Process) -> None:
    with suppress(psutil.Error):
        process.send_signal(signal.SIGCONT)


def run(count: int, faults: int) -> tuple[list[tuple[Update, bool]], list[tuple[float, float]], Counter[str]]:
    rng, struck, memory = random.Random(0), Counter(), []
    each = count // INSTRUMENTS
    rate = each / (SECONDS_PER_FAULT * (faults + 1)) if faults else None
    with system(2, "--max-log-mb", 1024) as running, ThreadPoolExecutor(INSTRUMENTS) as threads:
        futures = [threads.submit(instrument, running.address, seed, each, rate) for seed in range(INSTRUMENTS)]
        for _ in range(faults):
            time.sleep(SECONDS_PER_FAULT * rng.uniform(0.5, 1.5))
            broker, *workers = (
                psutil.Process(one.pid).memory_info().rss / 1e6 for one in (running.broker, *running.workers)
            )
            memory.append((broker, sum(workers)))
            struck[fault := rng.choice(FAULTS)] += 1
            strike(running, fault, rng)
        return [future.result() for future in futures], memory, struck


def main(count: int = 1_000_000, faults: int = 30) -> int:
    calm = run(count, 0)[0]
    began = time.monotonic()
    shaken, memory, struck = run(count, faults)
    exact = all(right for _, right in calm + shaken)
    apart = max(asad(a.components, b.components) for (a, _), (b, _) in zip(calm, shaken, strict=True))
    print(
        f"{sum(final.n_seen for final, _ in shaken)} spectra in {time.monotonic() - began:.0f} s, with {dict(struck)}"
    )
    print(
        f"counts and checksums {'all match' if exact else 'DO NOT MATCH'}; at most {apart:.3f} degrees from a calm run"
    )
    third = len(memory) // 3
    for name, column in zip(("broker", "both workers"), zip(*memory, strict=True), strict=True):
        thirds = [column[i * third : (i + 1) * third] for i in range(3)]
        print(
            f"{name}, MB by thirds of the run:",
            *(f"median {statistics.median(p):.0f}, most {max(p):.0f};" for p in thirds),
        )
    return not (exact and apart <= 0.3)


if __name__ == "__main__":
    logging.disable(logging.WARNING)  # the publishers notice every outage
    sys.exit(main(*map(int, sys.argv[1:])))
