"""The service's throughput and latency with a synced log, at 400 float32 bands and K=7.

python benchmarks/service_speed.py [throughput] [streams] [latency] [abundances] [idle]
"""

import itertools
import statistics
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import numpy as np
import psutil
from service_processes import System, system
from synthetic_data import paper_data
from zeromq_relay import chain_seconds, relay_rate

from ossmf import Publisher, Subscriber
from ossmf.cli.send_run import paced
from ossmf.core.arrays import Array
from ossmf.core.online.model import Model
from ossmf.core.settings.validation import Settings

_names = (f"bench-{n}" for n in itertools.count())


def blocks_of(spectra: Array, rows: int) -> list[Array]:
    return [spectra[start : start + rows] for start in range(0, len(spectra), rows)]


def rate(running: System, blocks: list[Array], streams: int = 1) -> float:
    """Return spectra a second, from the first send to the last final update. Every stream gets every block."""
    with ExitStack() as stack, ThreadPoolExecutor(streams) as threads:
        publishers = [stack.enter_context(Publisher(running.address, next(_names), 7)) for _ in range(streams)]
        began = time.perf_counter()
        for block, out in itertools.product(blocks, publishers):
            out.send(block)
        count = sum(final.n_seen for final in threads.map(Publisher.finish, publishers))
        return count / (time.perf_counter() - began)


def throughput(running: System, spectra: Array) -> None:
    for rows, count in (64, 300_000), (1, 100_000):
        blocks = blocks_of(spectra[:count], rows)
        ours = statistics.median(rate(running, blocks) for _ in range(3))
        bare = statistics.median(relay_rate(blocks) for _ in range(3))
        print(f"{count}, {rows} at a time: {ours:,.0f}/s; R = {bare:,.0f}/s; R / {bare / ours:.1f}")


def streams(running: System, spectra: Array) -> None:
    for each in 20_000, 5_000:
        blocks = blocks_of(spectra[:each], 64)
        alone = rate(running, blocks)
        long = statistics.median(rate(running, blocks_of(spectra, 64)) for _ in range(3))
        together = rate(running, blocks, 64)
        print(
            f"64 streams of {each}: {together:,.0f}/s; {together / alone:.2f} of one such stream; "
            f"{together / long:.2f} of one of {len(spectra)}"
        )


def warm_solve_seconds(spectra: Array) -> float:
    """Return the median time of the solve that one more violation calls for."""
    model, timings = Model.empty(Settings(7), spectra.shape[1]), []
    model.consume(spectra[:5000])
    for spectrum in spectra[5000:15_000]:
        model.consume(spectrum[None])
        if model.tracker.schedule.n_unsolved:
            job, job_start = model.start_job()
            began = time.perf_counter()
            model.end_job(job_start, job.run())
            timings.append(time.perf_counter() - began)
    return statistics.median(timings)


def latency(running: System, spectra: Array) -> None:
    """Every 200th spectrum is pushed well outside a facet. Its update is the first to count it and a new solve."""
    _, components, abundances = paper_data(len(spectra))
    count, sent, received = 12_000, {}, {}

    def instrument(name: str, first: int) -> None:
        own = spectra[first : first + count].copy()
        for row in range(2000, count, 200):
            mix = abundances[first + row].copy()
            mix[mix.argmax()], mix[mix.argmin()] = mix.max() + mix.min() + 0.25, -0.25
            own[row] += (mix - abundances[first + row]) @ components
        time.sleep(0.1 * first / count)  # Real instruments are not in step.
        with Publisher(running.address, name, 7) as out:
            for row, _ in enumerate(paced(((spectrum[None], None) for spectrum in own), 500)):
                if row >= 2000 and row % 200 == 0:
                    sent[name, row] = time.perf_counter()
                out.send(own[row])
            out.finish()

    names = [next(_names) for _ in range(4)]
    instruments = [threading.Thread(target=instrument, args=(name, i * count)) for i, name in enumerate(names)]
    with Subscriber(running.address) as feed:
        for thread in instruments:
            thread.start()
        while any(thread.is_alive() for thread in instruments):
            if update := feed.get(0.5):
                received.setdefault(update.stream, []).append((time.perf_counter(), update.n_seen, update.n_solves))
    delays = []
    for (name, row), when in sent.items():
        before = max(solves for _, seen, solves in received[name] if seen <= row)
        delays += [at - when for at, seen, solves in received[name] if seen > row and solves > before][:1]
    solve, chain = warm_solve_seconds(spectra), chain_seconds(spectra[0])
    print(f"L = {chain * 1e3:.2f} ms for the bare chain + {solve * 1e3:.2f} ms for a solve; {len(delays)} violations")
    for name, share in ("median", 0.5), ("99th percentile", 0.99):
        delay = np.quantile(delays, share)
        print(f"latency, {name}: {delay * 1e3:.1f} ms, {delay / (solve + chain):.1f} L")


def abundances(running: System, spectra: Array) -> None:
    """Time the way from `send` to that spectrum's abundances at a subscriber, for one instrument at 500 a second."""
    name, sent, delays = next(_names), {}, []

    def instrument(out: Publisher) -> None:
        for row, (spectrum, _) in enumerate(paced(((one[None], None) for one in spectra[2000:8000]), 500), 2000):
            sent[row] = time.perf_counter()
            out.send(spectrum)
        out.finish()

    with Publisher(running.address, name, 7) as out, Subscriber(running.address, name) as feed:
        out.send(spectra[:2000])
        time.sleep(2)
        (thread := threading.Thread(target=instrument, args=[out])).start()
        for block in feed.abundances(start=2000):
            delays += [time.perf_counter() - sent[block.first + row] for row in range(len(block.values))]
        thread.join()
    median, late = np.quantile(delays, [0.5, 0.99]) * 1e3
    print(f"send to abundances: median {median:.1f} ms, 99th percentile {late:.1f} ms")


def idle(running: System, spectra: Array) -> None:
    with Publisher(running.address, next(_names), 7) as out, Subscriber(running.address) as feed:
        out.send(spectra[:2000])
        time.sleep(3)
        parents = [psutil.Process(one.pid) for one in (running.broker, *running.workers)]
        processes = parents + [child for parent in parents for child in parent.children()]
        before, began = sum(sum(one.cpu_times()[:2]) for one in processes), time.monotonic()
        while time.monotonic() - began < 10:
            feed.get(1)
        used = sum(sum(one.cpu_times()[:2]) for one in processes) - before
        print(f"idle, with an open run and a subscriber: {used / (time.monotonic() - began):.1%} of a core")


if __name__ == "__main__":
    data = paper_data(300_000)[0].astype(np.float32)
    for part in throughput, streams, latency, abundances, idle:
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            with system() as started:
                part(started, data)
