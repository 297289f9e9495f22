"""The folder of results that `ossmf unmix` writes."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..errors import InputError
from .atomic import replacing
from .spectra import Spectra

NAMES = ("components.csv", "abundances.csv", "summary.json")


def claim_folder(folder: Path, overwrite: bool) -> None:
    if not overwrite and (taken := [name for name in NAMES if (folder / name).exists()]):
        raise InputError(f"{folder} already holds {', '.join(taken)}: choose another --out, or add --overwrite")
    folder.mkdir(parents=True, exist_ok=True)


def write_results(
    folder: Path, spectra: Spectra, components: Array, abundances: Array, summary: dict[str, Any]
) -> None:
    names = [f"component_{i + 1}" for i in range(len(components))]
    axis = np.arange(components.shape[1]) if spectra.axis is None else spectra.axis
    for name, header, table in (
        ("components.csv", ["band" if spectra.axis is None else "axis", *names], np.c_[axis, components.T]),
        ("abundances.csv", names, abundances),
    ):
        with replacing(folder / name) as file:
            np.savetxt(file, table, "%.10g", ",", header=",".join(header), comments="")
    with replacing(folder / "summary.json") as file:
        file.write(json.dumps(summary, indent=2).encode())
