"""How much of a slow link's rate clients and workers use, and how many bytes cross it for each one delivered.

python benchmarks/slow_link.py [SECONDS]    # of payload in each case, at the link's rate
"""

import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from service_processes import start, system
from throttled_link import Link

from ossmf import Publisher
from ossmf.broker.backup.download import back_up
from ossmf.client.requests import Requests
from ossmf.simulator.synthetic import SimulatedSample
from ossmf.wire.address import Endpoint

BANDS = 400
LINKS = [(0.25, 0.1), (4, 0), (4, 0.1), (10, 0), (10, 0.1)]  # Each has its Mbit/s, and its delay each way in seconds.


def publish(address: str, spectra: np.ndarray, publishers: int = 1) -> int:
    def instrument(part: np.ndarray) -> None:
        with Publisher(address, "slow") as out:
            for first in range(0, len(part), 100):
                out.send(part[first : first + 100])

    with ThreadPoolExecutor(publishers) as threads:
        list(threads.map(instrument, np.array_split(spectra, publishers)))
    return spectra.nbytes


def read(address: str, spectra: np.ndarray) -> int:
    with Requests(Endpoint(address)) as requests:
        return sum(block.spectra.nbytes for block in requests.spectra("slow", 1, 0, len(spectra)))


def copy(address: str, spectra: np.ndarray) -> int:
    with tempfile.TemporaryDirectory() as folder:
        return back_up(Endpoint(address), Path(folder)).n_bytes


def work(address: str, spectra: np.ndarray) -> int:
    """Time the way from a worker's readiness to the final update. It also sends its checkpoints and updates."""
    with Publisher(address, "slow", new_run=False) as out:
        out.finish()
    return spectra.nbytes


CASES: dict[str, Callable[[str, np.ndarray], int]] = {
    "1 publisher": publish,
    "8 publishers": partial(publish, publishers=8),
    "export": read,
    "backup": copy,
    "worker": work,
}


def measure(megabits: float, delay: float, seconds: float) -> list[str]:
    rate, rows = megabits * 1e6, []
    sample = SimulatedSample(3, count=int(rate * seconds / 32 / BANDS), snr=30)
    spectra = np.concatenate([block for block, _ in sample.blocks()]).astype(np.float32)
    for name, case in CASES.items():
        with system(0) as running:
            if case in (read, copy, work):
                publish(running.address, spectra)
            with Link(Endpoint(running.address).port, bits_per_second=rate, delay=delay) as link:
                if case is work:
                    running.workers.append(start("worker", "--broker", link.address, "--pool", "inline"))
                    running.workers[0].stdout.readline()
                began = time.monotonic()
                size = case(running.address if case is work else link.address, spectra)
                share = 8 * size / (time.monotonic() - began) / rate
                crossed = (link.up.crossed + link.down.crossed) / size
        rows.append(f"| {megabits:g} | {delay * 1000:g} | {name} | {share:.0%} | {crossed:.2f} |")
    return rows


if __name__ == "__main__":
    length = float(sys.argv[1]) if sys.argv[1:] else 15.0
    print("| Mbit/s | ms each way | case | of the link's rate | bytes crossed per byte |\n|---|---|---|---|---|")
    with ThreadPoolExecutor(len(LINKS)) as pool:  # The threads mostly wait.
        for table in pool.map(lambda link: measure(*link, seconds=length), LINKS):
            print("\n".join(table), flush=True)
