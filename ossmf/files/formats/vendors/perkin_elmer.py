"""PerkinElmer's spectra (.sp) and images (.fsm), through specio-py310."""

from pathlib import Path
from typing import Any

import numpy as np
from specio_py310.plugins.fsm import FSM
from specio_py310.plugins.sp import SP

from ossmf.errors import InputError
from ossmf.files.formats.cubes import Scale, placed
from ossmf.files.read_options import ReadOptions
from ossmf.files.sources import in_memory
from ossmf.files.spectra import Source


def read(path: Path, choices: ReadOptions) -> Source:
    with path.open("rb") as file:
        is_image = file.read(11) == b"PEPEDataSet"
        file.seek(0)
        # `specread` goes by the extension.
        found = FSM.Reader._read_fsm(file) if is_image else SP.Reader._read_sp(file)
    meta, values = found.meta, np.atleast_2d(found.amplitudes)
    told: dict[str, Any] = {"axis": found.wavelength}
    if is_image:
        rows, columns, bands = meta["n_y"], meta["n_x"], meta["n_z"]
        if values.shape != (rows * columns, bands):
            raise InputError(f"it is cut short: it has {len(values)} of its {columns} x {rows} spectra")
        y = Scale("y", meta["y_init"] + meta["y_delta"] * np.arange(rows))
        x = Scale("x", meta["x_init"] + meta["x_delta"] * np.arange(columns))
        told = {"axis": meta["z_start"] + meta["z_delta"] * np.arange(bands)} | placed([y, x], (rows, columns))
    elif values.shape[1] != meta["n_points"]:
        raise InputError(f"it is cut short: it has {values.shape[1]} of its {meta['n_points']} values")
    return in_memory(values, format=f"PerkinElmer {'FSM' if is_image else 'SP'}", axis_unit=_unit(path), **told)


def _unit(path: Path) -> str | None:
    """The library leaves it out. It stands in the file as a short text after its length."""
    with path.open("rb") as file:
        content = file.read(2**20)
    units = {b"\x04\0cm-1": "1/cm", b"\x02\0nm": "nm", b"\x02\0NM": "nm", b"\x04\0CM-1": "1/cm"}
    return next((unit for text, unit in units.items() if text in content), None)
