"""Agilent's images, through agilent-format: a mosaic (.dmt and its .dmd tiles) or one tile (.bsp and .dat)."""

from pathlib import Path

import numpy as np
from agilent_format import agilentImage, agilentMosaic

from ossmf.errors import InputError
from ossmf.files.formats.cubes import cube_source
from ossmf.files.read_options import ReadOptions
from ossmf.files.spectra import Source


def read(path: Path, choices: ReadOptions) -> Source:
    is_mosaic = path.suffix.lower() == ".dmt"
    needed = f"{path.stem}_0000_0000.dmd" if is_mosaic else f"{path.stem}.dat"
    beside = [other for other in path.parent.iterdir() if other.name.lower() == needed.lower()]
    if not beside:
        raise InputError(f"the spectra of an image would be in {needed}, which is not beside it; export others as text")
    image = agilentMosaic(path) if is_mosaic else agilentImage(beside[0])
    absent = int(np.isnan(image.data[..., 0]).sum())
    return cube_source(
        image.data,
        (0, 1, 2),
        format="Agilent mosaic" if is_mosaic else "Agilent image",
        axis=np.array(image.wavenumbers),
        axis_unit="1/cm",
        notes=[f"{absent} spectra are missing, as where a tile's file is."] if absent else [],
    )
