"""What the log takes on disk, and how long its housekeeping holds up another stream's acknowledgements.

    python benchmarks/storage.py [MEGABYTES [OLD_PYTHON]]

OLD_PYTHON is the interpreter of an environment with an earlier release, whose log is then upgraded as well.
"""

import logging
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
from service_processes import System, start, system
from synthetic_data import paper_data

from ossmf import Publisher, UnavailableError

MB = 2**20


def on_disk(folder: Path) -> int:
    return int(subprocess.run(["du", "-sk", folder], capture_output=True, text=True).stdout.split()[0]) * 1024


def single_spectra(bands: int, dtype: str) -> None:
    spectrum = np.random.default_rng(0).random(bands).astype(dtype)
    with system(0, "--max-log-mb", 32, "--no-sync") as running:
        with suppress(UnavailableError), Publisher(running.address, "s", timeout=2) as out:
            while True:
                out.send(spectrum)
                out.flush()
        logged, taken = running.status().log_bytes, on_disk(running.folder)
    print(
        f"{bands} {dtype} bands, one to a batch: {taken / MB:.1f} of 32 MB taken, {1 - logged / taken:.1%} not spectra"
    )


def fill(address: str, stream: str, megabytes: int, finish: bool) -> None:
    block = paper_data(1000, bands=1024, k=3)[0]
    with Publisher(address, stream, timeout=300) as out:
        for _ in range(round(megabytes * MB / block.nbytes)):
            out.send(block)
        if finish:
            out.finish()


def time_acknowledgements_during(running: System, name: str, work: Callable[[], object]) -> None:
    waits, began = [], time.perf_counter()
    with Publisher(running.address, "timed") as out, ThreadPoolExecutor(1) as thread:
        out.send(np.ones(400))
        out.flush()
        working = thread.submit(work)
        while not working.done():
            sent_at = time.perf_counter()
            out.send(np.ones(400))
            out.flush()
            waits.append(time.perf_counter() - sent_at)
            time.sleep(0.01)
        working.result()
    median, most = 1e3 * np.median(waits), 1e3 * max(waits)
    print(f"{name}, {time.perf_counter() - began:.1f} s: acknowledged in {median:.1f} ms, at most {most:.0f} ms")


def command(running: System, *arguments: object) -> None:
    assert start(*arguments, "--broker", running.address).wait() == 0


def wait_until(condition: Callable[[], bool]) -> None:
    while not condition():
        time.sleep(0.2)


def housekeeping(megabytes: int) -> None:
    with system(1) as running, tempfile.TemporaryDirectory() as copy:
        for stream in "deleted", "kept":
            fill(running.address, stream, megabytes, finish=True)

        def delete() -> None:
            command(running, "delete", "deleted", "--yes")
            wait_until(lambda: on_disk(running.folder) < 1.2 * megabytes * MB)

        time_acknowledgements_during(running, "nothing", partial(time.sleep, 3))
        time_acknowledgements_during(
            running, f"backing up {2 * megabytes} MB", partial(command, running, "backup", copy)
        )
        time_acknowledgements_during(running, f"deleting {megabytes} MB beside as much", delete)


def upgrade(megabytes: int, old_python: str) -> None:
    with system(0, "--backlog-mb", 1e6, python=old_python) as running:
        fill(running.address, "old", megabytes, finish=False)
        running.broker.terminate()
        running.broker.wait()
        running.python = sys.executable
        running.restart_broker()
        running.status()
        database = running.folder / "log.sqlite3"
        moved = partial(wait_until, lambda: database.stat().st_size < 16 * MB)
        time_acknowledgements_during(running, f"upgrading {megabytes} MB", moved)


if __name__ == "__main__":
    logging.disable(logging.WARNING)  # The publisher would report the full log.
    size = int(sys.argv[1]) if sys.argv[1:] else 1024
    single_spectra(1024, "float64")
    housekeeping(size)
    if sys.argv[2:]:
        upgrade(size, sys.argv[2])
