"""Read Agilent's mosaics (.dmt with .dmd tiles) and single tiles (.bsp with .dat), through agilent-format."""

from pathlib import Path

import numpy as np
from agilent_format import agilentImage, agilentMosaic

from ossmf.errors import InputError
from ossmf.files.formats.cubes import cube_source
from ossmf.files.read_options import ReadOptions
from ossmf.files.spectra import Source


def read(path: Path, options: ReadOptions) -> Source:
    is_mosaic = path.suffix.lower() == ".dmt"
    data_name = f"{path.stem}_0000_0000.dmd" if is_mosaic else f"{path.stem}.dat"
    data_files = [other for other in path.parent.iterdir() if other.name.lower() == data_name.lower()]
    if not data_files:
        raise InputError(
            f"the spectra of an image would be in {data_name}, which is not beside it; export others as text"
        )
    image = agilentMosaic(path) if is_mosaic else agilentImage(data_files[0])
    missing_count = int(np.isnan(image.data[..., 0]).sum())
    missing_note = f"{missing_count} spectra are missing, which happens when a tile's file is absent."
    return cube_source(
        image.data,
        (0, 1, 2),
        format="Agilent mosaic" if is_mosaic else "Agilent image",
        axis=np.array(image.wavenumbers),
        axis_unit="1/cm",
        notes=[missing_note] if missing_count else [],
    )
