"""Read PerkinElmer's spectra (.sp) and images (.fsm), through specio-py310."""

from pathlib import Path
from typing import Any

import numpy as np
from specio_py310.plugins.fsm import FSM
from specio_py310.plugins.sp import SP

from ossmf.errors import InputError
from ossmf.files.formats.dimension_scales import DimensionScale, coordinates_from_scales
from ossmf.files.read_options import ReadOptions
from ossmf.files.source_operations import source_from_array
from ossmf.files.spectra import Source


def read(path: Path, options: ReadOptions) -> Source:
    with path.open("rb") as file:
        is_image = file.read(11) == b"PEPEDataSet"
        file.seek(0)
        # The library's public `specread` goes by the extension, so its readers are called directly.
        spectrum = FSM.Reader._read_fsm(file) if is_image else SP.Reader._read_sp(file)
    metadata = spectrum.meta
    values = np.atleast_2d(spectrum.amplitudes)
    description: dict[str, Any] = {"axis": spectrum.wavelength}
    if is_image:
        rows, columns, bands = metadata["n_y"], metadata["n_x"], metadata["n_z"]
        if values.shape != (rows * columns, bands):
            raise InputError(f"it is cut short: it has {len(values)} of its {columns} x {rows} spectra")
        y = DimensionScale("y", metadata["y_init"] + metadata["y_delta"] * np.arange(rows))
        x = DimensionScale("x", metadata["x_init"] + metadata["x_delta"] * np.arange(columns))
        description = {"axis": metadata["z_start"] + metadata["z_delta"] * np.arange(bands)}
        description |= coordinates_from_scales([y, x], (rows, columns))
    elif values.shape[1] != metadata["n_points"]:
        raise InputError(f"it is cut short: it has {values.shape[1]} of its {metadata['n_points']} values")
    return source_from_array(
        values, format=f"PerkinElmer {'FSM' if is_image else 'SP'}", axis_unit=_unit(path), **description
    )


def _unit(path: Path) -> str | None:
    """Return the axis unit, which the library leaves out. It stands in the file as a short text after its length."""
    with path.open("rb") as file:
        content = file.read(2**20)
    units = {b"\x04\0cm-1": "1/cm", b"\x02\0nm": "nm", b"\x02\0NM": "nm", b"\x04\0CM-1": "1/cm"}
    return next((unit for text, unit in units.items() if text in content), None)
