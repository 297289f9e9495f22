"""Compare oSSMF with its peers: tables on standard output, plots and raw figures in a folder.

Needs the `bench` extra. The real scenes need OSSMF_DATA, and are left out without it.
"""

import argparse
import json
import os
import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from peers import experiments, plots, tables
from peers.experiments import Record
from sklearn.exceptions import ConvergenceWarning
from synthetic_data import paper_data
from threadpoolctl import threadpool_limits


@dataclass(frozen=True)
class Effort:
    spectra: int  # A stream has at most this many.
    draws: int
    sweep_draws: int
    scene_draws: int


QUICK, FULL = Effort(1000, 2, 2, 1), Effort(10_000, 20, 8, 2)


def measure(effort: Effort) -> Iterator[tuple[str, Record]]:
    yield "synthetic", experiments.synthetic(lambda seed: paper_data(effort.spectra, seed=seed), effort.draws)
    yield "sweep", experiments.sweep(lambda seed: paper_data(effort.spectra, seed=seed), effort.sweep_draws)
    if not (folder := os.environ.get("OSSMF_DATA")):
        print("OSSMF_DATA is not set: the components are simulated, and the real scenes are left out.")
        return
    for name in "raman_emulsion", "samson", "jasper":
        scene = np.load(Path(folder) / f"scenes/{name}.npz")
        spectra = scene["Y"].astype(float)
        spectra = np.ascontiguousarray(spectra[:: -(-len(spectra) // effort.spectra)])
        if name == "raman_emulsion":
            yield name, experiments.unlabelled(spectra, 4, effort.draws)
        else:
            yield name, experiments.labelled(spectra, scene["S"].astype(float), effort.scene_draws)


def report(name: str, record: Record, folder: Path) -> None:
    print(f"## {name}\n\n{tables.sweep(record) if name == 'sweep' else tables.methods(record)}\n", flush=True)
    image = folder / f"comparison-{name}.png"
    if name == "sweep":
        plots.sweep(record, image)
    elif "marks" in record:
        print(f"{tables.speed_up(record)}\n", flush=True)
        plots.along_stream(record, image)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    group = parser.add_mutually_exclusive_group(required=True)
    group.add_argument("--quick", dest="effort", action="store_const", const=QUICK, help="short streams, two draws")
    group.add_argument("--full", dest="effort", action="store_const", const=FULL, help="the documented figures")
    parser.add_argument("--out", type=Path, default=Path("build/comparison"), help="default: %(default)s")
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", ConvergenceWarning)  # scikit-learn warns at every batch.
    with threadpool_limits(1):
        for name, record in measure(options.effort):
            (options.out / f"{name}.json").write_text(json.dumps(record))
            report(name, record, options.out)
    print(f"{time.process_time() / 60:.1f} minutes of CPU time. Plots and raw figures are in {options.out}.")


if __name__ == "__main__":
    main()
