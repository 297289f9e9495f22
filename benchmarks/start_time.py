"""How long `ossmf unmix` takes as a whole process, at the first start and at later ones.

    python benchmarks/start_time.py [OLD_PYTHON]

With the Python of an environment that holds an earlier release, it also gives the ratio to that. It needs OSSMF_DATA.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from synthetic_data import paper_data

REPEATS = 5


def seconds(python: str, file: Path, k: int, folder: Path) -> float:
    """Time one `ossmf unmix`. `folder` holds the results, Numba's cache and Python's bytecode."""
    environment = os.environ | {
        "NUMBA_CACHE_DIR": str(folder / "kernels"),
        "PYTHONPYCACHEPREFIX": str(folder / "bytecode"),
        "PYTHONDONTWRITEBYTECODE": "",  # An installed package has its bytecode.
    }
    command = [python, "-P", "-m", "ossmf", "unmix", str(file), "-k", str(k), "--out", str(folder / "results")]
    began = time.perf_counter()
    subprocess.run([*command, "--overwrite"], env=environment, capture_output=True, check=True)
    return time.perf_counter() - began


def first_seconds(python: str, file: Path, k: int, folder: Path) -> float:
    """Time a first start, which has its bytecode but no compiled kernels."""
    seconds(python, file, k, folder)
    (folder / "kernels").rename(folder / "earlier-kernels")
    return seconds(python, file, k, folder)


def show(name: str, times: list[float]) -> None:
    ratio = [f"{times[0] / times[1]:.2f}"] if times[1:] else []
    print("|", " | ".join([name, *(f"{one:.2f} s" for one in times), *ratio]), "|", flush=True)


def main(scratch: Path, old: list[str]) -> None:
    scenes, table = Path(os.environ["OSSMF_DATA"]).resolve() / "scenes", scratch / "small.csv"
    np.savetxt(table, paper_data(100, bands=200, k=3)[0], delimiter=",")
    cases = [(scenes / "raman_chondro.npz", 4), (scenes / "samson.npz", 3), (table, 3)]
    releases = [(python, scratch / str(i)) for i, python in enumerate([sys.executable, *old])]
    print("| input | this release | the earlier | ratio |\n|---|---|---|---|" if old else "| input | time |\n|---|---|")
    show(f"{cases[0][0].name}, first start", [first_seconds(python, *cases[0], folder) for python, folder in releases])
    for file, k in cases:
        rounds = [[seconds(python, file, k, folder) for python, folder in releases] for _ in range(REPEATS)]
        # The machine's speed varies, so the releases take turns and the least time of each counts.
        show(file.name, list(np.min(rounds, axis=0)))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder), sys.argv[1:2])
