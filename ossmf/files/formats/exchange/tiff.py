"""TIFF, through tifffile: a page or a sample for each band."""

import logging
import re
from contextlib import suppress
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ossmf.core.arrays import Array
from ossmf.errors import InputError
from ossmf.files.formats.cubes import Scale, array_source
from ossmf.files.inference.from_names import axis_in_names, names_axis
from ossmf.files.inference.from_numbers import spectra_lie_in
from ossmf.files.read_options import ReadOptions, option
from ossmf.files.spectra import Source

from . import envi

_BAND_LETTERS = "EHCS"  # wavelength, lifetime, channel and sample
_NAMES = {"X": "x", "Y": "y", "Z": "z", "T": "time"}
_COLOURED = (tifffile.PHOTOMETRIC.RGB, tifffile.PHOTOMETRIC.YCBCR)
_PICTURE = "it is a picture, and not a stack or a cube of spectra"


def read(path: Path, choices: ReadOptions) -> Source:
    complaints = BufferingHandler(1000)  # the library logs damage, and goes on with what it has
    complaints.setLevel(logging.ERROR)
    tifffile.logger().handlers = [complaints]
    with tifffile.TiffFile(path) as file:
        values, letters, notes = _largest_series(file)
        page = file.pages.first
        if complaints.buffer:
            raise InputError(f"it is cut short or damaged: {complaints.buffer[0].getMessage()[-150:]}")
        is_coloured = "S" in letters and page.photometric in _COLOURED and page.samplesperpixel <= 4
        if is_coloured or values.dtype.kind not in "fiu":
            raise InputError(_PICTURE)
        band = _band_dimension(values, letters, choices, notes)
        scales = [Scale(_NAMES.get(letter, "page")) for letter in letters]
        scales[band] = Scale("", *_axis(file, path, values.shape[band]))
        no_data = [float(page.nodata)] if "GDAL_NODATA" in page.tags else []
        is_scaled = "PhysicalSizeX" in (file.ome_metadata or "") or "unit" in (file.imagej_metadata or {})
    if is_scaled:
        notes.append("Coordinates count pixels: the size that the file gives them was not used.")
    if no_data:
        notes.append(f"The no-data value {no_data[0]:g} is read as missing.")
    if page.is_geotiff:
        notes.append("Coordinates count pixels: the file's place on a map was not used.")
    return array_source(values, band, scales, no_data, format="TIFF", notes=notes)


def _largest_series(file: Any) -> tuple[Any, str, list[str]]:
    if not file.series:
        raise InputError("it is cut short: it has no pages")
    for page in file.pages:
        if max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=False)), default=0) > file.filehandle.size:
            raise InputError("it is truncated: a page's values lie beyond its end")
    largest = max(file.series, key=lambda series: series.size)
    alike = [series for series in file.series if (series.shape, series.dtype) == (largest.shape, largest.dtype)]
    smaller = len(file.series) - len(alike)
    notes = [f"{smaller} smaller image(s), such as previews, were left out."] if smaller else []
    try:
        if len(alike) == 1:
            return largest.asarray(), largest.axes, notes
        return np.stack([series.asarray() for series in alike]), f"I{largest.axes}", notes
    except (ValueError, KeyError) as error:
        if "imagecodecs" not in str(error):
            raise
        raise InputError("its compression needs a library: pip install imagecodecs") from None


def _band_dimension(values: Array, letters: str, choices: ReadOptions, notes: list[str]) -> int:
    by_rows = option("orientation", "rows")
    others = [i for i, letter in enumerate(letters) if letter not in "YX"]
    if choices.orientation == "rows":  # each page is then a detector's frame, or a line of the image
        return letters.index("X")
    if not others:
        if choices.orientation == "columns":
            return letters.index("Y")
        raise InputError(f"{_PICTURE}; if each of its rows is a spectrum, give {by_rows}")
    if named := [letters.index(letter) for letter in _BAND_LETTERS if letter in letters]:
        return named[0]
    # Of an array that was saved as it stood, the bands may as well be last.
    if letters == "QYX" and not choices.orientation and spectra_lie_in(np.nanmean(values, axis=1)) == "rows":
        raise InputError(
            f"its values are smoother along its rows than from page to page: give {by_rows} if each row is a "
            f"spectrum, or {option('orientation', 'columns')} if each page is a band"
        )
    notes.append(f"Each page was taken as a band; if its rows are spectra, give {by_rows}.")
    return others[-1]


def _axis(file: Any, path: Path, bands: int) -> tuple[Any, str | None]:
    """From an ENVI header beside it, GDAL's items, or the names that ImageJ, OME or the pages give the bands."""
    gdal, ome = file.gdal_metadata or "", file.ome_metadata or ""
    lists = [
        re.findall(r'(?i)<Item name="(?:central_)?wavelength(?:_um)?" sample[^>]*>([^<]*)', gdal),
        re.findall(r'(?i)<Item name="description" sample[^>]*>([^<]*)', gdal),
        re.findall(r'<Channel [^>]*EmissionWavelength="([^"]*)', ome),
        re.findall(r'<Channel [^>]*Name="([^"]*)', ome),
        list((file.imagej_metadata or {}).get("Labels", ())),
    ]
    for described in file.shaped_metadata or ():  # tifffile's own
        lists += [
            list(map(str, value)) for key, value in described.items() if names_axis(key) and isinstance(value, list)
        ]
    with suppress(AttributeError):  # a later page may be a bare frame
        lists += [[str(page.tags.valueof(tag, "")) for page in file.pages] for tag in ("PageName", "ImageDescription")]
    unit = "".join(re.findall(r'(?i)<Item name="wavelength_units"[^>]*>([^<]*)', gdal)[:1]) or None
    found = [envi.axis_beside(path, bands), *(axis_in_names(names, bands) for names in lists)]
    return next(((axis, own or unit) for axis, own in found if axis is not None), (None, None))
