"""The yardsticks for the service: a bare pyzmq relay across three processes, and a log sync."""

import multiprocessing
import sqlite3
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
    """R: spectra a second, each block travelling as a small header and a raw frame."""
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


def sync_seconds(spectrum: Array) -> float:
    """The median time to commit one spectrum to a synced SQLite log."""
    with tempfile.TemporaryDirectory() as folder:
        db, timings = sqlite3.connect(Path(folder) / "log"), []
        db.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; CREATE TABLE log (spectra BLOB)")
        for _ in range(200):
            began = time.perf_counter()
            db.execute("INSERT INTO log VALUES (?)", [spectrum.tobytes()])
            db.commit()
            timings.append(time.perf_counter() - began)
        db.close()
    return statistics.median(timings)
