"""The reference rate and latency for the service, from bare pyzmq processes that only pass payloads on."""

import multiprocessing
import os
import statistics
import tempfile
import time
from multiprocessing.connection import Connection
from pathlib import Path

import zmq

from ossmf.core.arrays import Array


def _stage(pipe: Connection, count: int, onward: int | None) -> None:
    context = zmq.Context()
    source = context.socket(zmq.PULL)
    sink = context.socket(zmq.PUSH)
    if onward:
        sink.connect(f"tcp://127.0.0.1:{onward}")
    pipe.send(source.bind_to_random_port("tcp://127.0.0.1"))
    for _ in range(count):
        frames = source.recv_multipart(copy=False)
        if onward:
            sink.send_multipart(frames, copy=False)
    pipe.send(None)
    context.destroy(linger=10_000)


def relay_rate(blocks: list[Array]) -> float:
    """Return R, the spectra a second when each block travels as a small header and a raw frame."""
    spawn, port, pipes = multiprocessing.get_context("spawn"), None, []
    for _ in range(2):
        ours, theirs = spawn.Pipe()
        spawn.Process(target=_stage, args=(theirs, len(blocks), port), daemon=True).start()
        port = ours.recv()
        pipes.append(ours)
    with zmq.Context.instance().socket(zmq.PUSH) as sink:
        sink.connect(f"tcp://127.0.0.1:{port}")
        time.sleep(0.2)
        began = time.perf_counter()
        for block in blocks:
            sink.send_multipart([b"header", block], copy=False)
        pipes[0].recv()
        return sum(map(len, blocks)) / (time.perf_counter() - began)


def _hop(pipe: Connection, inlets: int, log: Path | None) -> None:
    """Pass what comes to each inlet on to its own outlet, after syncing it to any log."""
    context, poller, onward = zmq.Context(), zmq.Poller(), {}
    sources = [context.socket(zmq.PULL) for _ in range(inlets)]
    pipe.send([source.bind_to_random_port("tcp://127.0.0.1") for source in sources])
    for source, port in zip(sources, pipe.recv(), strict=True):
        onward[source] = context.socket(zmq.PUSH)
        onward[source].connect(f"tcp://127.0.0.1:{port}")
        poller.register(source, zmq.POLLIN)
    with open(log or os.devnull, "wb", buffering=0) as file:
        while True:
            for source, _ in poller.poll():
                frames = source.recv_multipart()
                if log:
                    file.write(frames[1])
                    os.fsync(file.fileno())
                onward[source].send_multipart(frames)


def chain_seconds(spectrum: Array) -> float:
    """Return the median time from an instrument through broker, worker, pool, worker and broker to a subscriber."""
    spawn, context = multiprocessing.get_context("spawn"), zmq.Context.instance()
    with tempfile.TemporaryDirectory() as folder, context.socket(zmq.PUSH) as out, context.socket(zmq.PULL) as feed:
        pipes, processes = [], []
        for inlets, log in (2, Path(folder) / "log"), (2, None), (1, None):
            ours, theirs = spawn.Pipe()
            processes.append(spawn.Process(target=_hop, args=(theirs, inlets, log), daemon=True))
            processes[-1].start()
            pipes.append(ours)
        broker, worker, pool = (pipe.recv() for pipe in pipes)
        outlets = [worker[0], feed.bind_to_random_port("tcp://127.0.0.1")], [pool[0], broker[1]], [worker[1]]
        for pipe, ports in zip(pipes, outlets, strict=True):
            pipe.send(ports)
        out.connect(f"tcp://127.0.0.1:{broker[0]}")
        timings = []
        for _ in range(500):
            time.sleep(0.002)
            began = time.perf_counter()
            out.send_multipart([b"header", spectrum])
            feed.recv_multipart()
            timings.append(time.perf_counter() - began)
        for process in processes:
            process.kill()
    return statistics.median(timings)
