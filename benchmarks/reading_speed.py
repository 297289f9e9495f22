"""Reading files: text against numpy.loadtxt, and the memory and time that streaming a large cube takes.

python benchmarks/reading_speed.py [GIGABYTES]
"""

import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import psutil
from synthetic_data import best_seconds

from ossmf.files.reading import open_spectra, read_spectra

BANDS, COLUMNS = 250, 1000


def text(folder: Path) -> None:
    rng, path = np.random.default_rng(0), folder / "table.csv"
    axis = np.linspace(200, 1800, 400)
    tables = {f"{count} x 400": np.r_[[axis], rng.random((count, 400))] for count in (2_000, 16_000)}
    tables["long form, 2000 x 400"] = np.c_[
        *np.divmod(np.arange(800_000) // 400, 50), np.tile(axis, 2000), rng.random(800_000)
    ]
    for name, table in tables.items():
        np.savetxt(path, table, "%.6g", ",")
        ours, theirs = best_seconds(partial(read_spectra, path)), best_seconds(partial(np.loadtxt, path, delimiter=","))
        print(f"text, {name}: {ours / theirs:.2f} x loadtxt, {ours / table.size * 1e9:.0f} ns a cell")


def stream(path: Path) -> tuple[float, int]:
    """Return the seconds that reading takes, and the most private memory seen. It runs in a process of its own."""
    seconds, most, blocks = 0.0, 0, open_spectra(path).blocks()
    while True:
        began = time.perf_counter()
        if next(blocks, None) is None:
            return seconds, most
        seconds += time.perf_counter() - began
        most = max(most, psutil.Process().memory_full_info().uss)


def read_through(path: Path) -> None:
    buffer = bytearray(2**22)
    with path.open("rb") as file:
        while file.readinto(buffer):
            pass


def cubes(folder: Path, gigabytes: float) -> None:
    """One file of values serves every layout: only the header changes."""
    rows, data = int(gigabytes * 1e9 / (4 * BANDS * COLUMNS)), folder / "cube.img"
    with data.open("wb") as file:
        file.write(bytes(128))
        row = np.random.default_rng(0).random(COLUMNS * BANDS, np.float32)
        for _ in range(rows):
            file.write(row.tobytes())
    plain = best_seconds(partial(read_through, data), 2)

    def report(name: str) -> None:
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            seconds, most = pool.submit(stream, data).result()
        print(f"{name}: {most / 1e6:.0f} MB private, {seconds:.1f} s, {seconds / plain:.1f} x plain reading")

    for interleave in "bip", "bil", "bsq":
        data.with_suffix(".hdr").write_text(
            f"ENVI\nlines = {rows}\nsamples = {COLUMNS}\nbands = {BANDS}\ndata type = 4\nheader offset = 128\n"
            f"interleave = {interleave}\n"
        )
        report(f"ENVI {interleave}")
    for order in "CF":
        with data.open("r+b") as file:
            header = {"descr": "<f4", "fortran_order": order == "F", "shape": (rows, COLUMNS, BANDS)}
            np.lib.format.write_array_header_1_0(file, header)
        report(f".npy, {order} order")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        text(Path(scratch))
        cubes(Path(scratch), float(sys.argv[1]) if sys.argv[1:] else 2.0)
