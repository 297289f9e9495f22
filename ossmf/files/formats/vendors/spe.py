"""Read Princeton Instruments' SPE, of WinSpec (version 2) and LightField (version 3), through spexread."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyval
from spexread.parsing import read_spe_file
from spexread.structdef import HEADERSIZE, SPEInfoHeader

from ossmf.core.arrays import Array
from ossmf.errors import InputError
from ossmf.files.formats.cubes import array_source
from ossmf.files.formats.dimension_scales import DimensionScale
from ossmf.files.inference import channels
from ossmf.files.read_options import ReadOptions
from ossmf.files.spectra import Source

_UNITS = {1: "pixels", 4: "nm", 5: "1/cm", 6: "1/cm", 7: "eV"}
# The header's type of data gives the size of one value.
_ITEM_SIZES = {0: 4, 1: 4, 2: 2, 3: 2, 5: 8, 6: 1, 8: 4}


def read(path: Path, options: ReadOptions) -> Source:
    header = SPEInfoHeader()
    size = path.stat().st_size
    with path.open("rb") as file:
        file.readinto(header)
    if size < HEADERSIZE or header.datatype not in _ITEM_SIZES or min(header.xdim, header.ydim, header.NumFrames) < 1:
        raise InputError(
            "it is cut short, or is no SPE file of Princeton Instruments: other makers use the extension too"
        )
    is_winspec = header.file_header_ver < 3
    calibration = header.xcalibration
    needed_bytes = HEADERSIZE + header.xdim * header.ydim * header.NumFrames * _ITEM_SIZES[header.datatype]
    if size < (needed_bytes if is_winspec else header.XMLOffset + 1):
        raise InputError(f"it is truncated: it has {size} bytes, and its header describes more")
    regions = read_spe_file(path, as_dataset=False)
    names = [f"region {number + 1}" for number in range(len(regions))]
    index = channels.index_by_name(options.channel, names) if options.channel else 0
    region = regions[index]
    band_dimension = region.dims.index(region.wavelength.dims[0]) if "wavelength" in region.coords else 2
    scales = [DimensionScale("frame"), DimensionScale("row"), DimensionScale("row")]
    if is_winspec:
        band_dimension = 2
        unit = _UNITS.get(calibration.polynom_unit)
        scales[2] = DimensionScale(
            "", _winspec_axis(header, region.shape[2]), unit if calibration.calib_valid else None
        )
    elif "wavelength" in region.coords:
        scales[band_dimension] = DimensionScale("", np.asarray(region.wavelength.values, float), "nm")
    notes = channels.choice_notes(names[index], names)
    if (rows := region.shape[3 - band_dimension]) > 1:
        notes.append(f"Each of the detector's {rows} rows was taken as a spectrum.")
    if is_winspec and calibration.calib_valid and calibration.current_unit != calibration.polynom_unit:
        notes.append("The axis is in the unit of the calibration, and WinSpec showed it in another.")
    description: dict[str, Any] = {"coord_names": ("row", "frame")} if rows > 1 and len(region) > 1 else {}
    return array_source(
        region.values, band_dimension, scales, format="Princeton SPE", channel=names[index], notes=notes, **description
    )


def _winspec_axis(header: SPEInfoHeader, bands: int) -> Array | None:
    """Return the axis from WinSpec's calibration polynomial, or None if it has none.

    WinSpec counts the detector's pixels from 1, as its regions show. The library's polynomial counts from 0.
    """
    calibration = header.xcalibration
    region = header.ROIinfblk[0]
    if not calibration.calib_valid or not any(calibration.polynom_coeff[1:]):
        return None
    pixels = 1.0 + np.arange(bands)
    if region.groupx > 0 and (region.endx - region.startx + 1) // region.groupx == bands:
        pixels = region.startx + region.groupx * np.arange(bands) + (region.groupx - 1) / 2
    return np.asarray(polyval(pixels, list(calibration.polynom_coeff)))
