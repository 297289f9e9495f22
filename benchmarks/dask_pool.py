"""When a Dask pool pays: the same work on the process pool, and on a cluster of two on loopback."""

import time

import numpy as np
from distributed import LocalCluster
from service_processes import system
from service_speed import blocks_of, rate

from ossmf.core.online.model import Model
from ossmf.core.settings.validation import Settings
from ossmf.simulator.synthetic import SimulatedSample
from ossmf.workers.pools.dask_cluster import DaskCluster
from ossmf.workers.pools.dask_slot import DaskSlot
from ossmf.workers.pools.process_slot import ProcessSlot


def spectra_of(k: int) -> np.ndarray:
    return np.concatenate([block for block, _ in SimulatedSample(k, count=10_000, snr=30, concentration=0.5).blocks()])


def jobs(address: str) -> None:
    slots = {"process": ProcessSlot(), "dask": DaskSlot(DaskCluster(address))}
    for k in 7, 20:
        model = Model.empty(Settings(k), 400)
        model.consume(spectra_of(k))
        for kind, job in ("solve", model.start_job()[0]), ("refinement", model.start_extra()[0]):
            timings = {}
            for name, slot in slots.items():
                for _ in range(3 if k > 7 else 10):
                    began = time.perf_counter()
                    slot.run(job.run, 600)
                    timings[name] = min(timings.get(name, np.inf), time.perf_counter() - began)
            print(f"K={k} {kind}:", ", ".join(f"{name} {seconds * 1e3:.1f} ms" for name, seconds in timings.items()))
    for slot in slots.values():
        slot.close()


def streams(address: str) -> None:
    for pool in "process", address:
        with system(0) as running:
            running.workers.append(running.new_worker("--pool", pool))
            running.workers[0].stdout.readline()
            print(f"8 streams of 10,000, K=7, on {pool[:7]}: {rate(running, blocks_of(spectra_of(7), 64), 8):,.0f}/s")


if __name__ == "__main__":
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        jobs(cluster.scheduler_address)
        streams(cluster.scheduler_address)
