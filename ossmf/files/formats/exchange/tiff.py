"""Read a TIFF file that has a page or a sample for each band, through tifffile."""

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
from ossmf.files.formats.cubes import array_source
from ossmf.files.formats.dimension_scales import DimensionScale
from ossmf.files.inference.from_names import axis_in_names, is_axis_name
from ossmf.files.inference.from_numbers import guess_orientation
from ossmf.files.read_options import ReadOptions, spell_option
from ossmf.files.spectra import Source

from . import envi

# tifffile names each dimension by a letter. These stand for wavelength, lifetime, channel and sample.
_BAND_LETTERS = "EHCS"
_COORDINATE_NAMES = {"X": "x", "Y": "y", "Z": "z", "T": "time"}
_COLOURED = (tifffile.PHOTOMETRIC.RGB, tifffile.PHOTOMETRIC.YCBCR)
_PICTURE_REFUSAL = "it is a picture, and not a stack or a cube of spectra"


def read(path: Path, options: ReadOptions) -> Source:
    # The library logs damage and goes on with what it has, so its errors are collected.
    logged_errors = BufferingHandler(1000)
    logged_errors.setLevel(logging.ERROR)
    tifffile.logger().handlers = [logged_errors]
    with tifffile.TiffFile(path) as file:
        values, letters, notes = _largest_series(file)
        page = file.pages.first
        if logged_errors.buffer:
            raise InputError(f"it is cut short or damaged: {logged_errors.buffer[0].getMessage()[-150:]}")
        is_coloured = "S" in letters and page.photometric in _COLOURED and page.samplesperpixel <= 4
        if is_coloured or values.dtype.kind not in "fiu":
            raise InputError(_PICTURE_REFUSAL)
        band_dimension = _band_dimension(values, letters, options, notes)
        scales = [DimensionScale(_COORDINATE_NAMES.get(letter, "page")) for letter in letters]
        scales[band_dimension] = DimensionScale("", *_axis(file, path, values.shape[band_dimension]))
        no_data = [float(page.nodata)] if "GDAL_NODATA" in page.tags else []
        is_scaled = "PhysicalSizeX" in (file.ome_metadata or "") or "unit" in (file.imagej_metadata or {})
    if is_scaled:
        notes.append("Coordinates count pixels: the size that the file gives them was not used.")
    if no_data:
        notes.append(f"The no-data value {no_data[0]:g} is read as missing.")
    if page.is_geotiff:
        notes.append("Coordinates count pixels: the file's place on a map was not used.")
    return array_source(values, band_dimension, scales, no_data, format="TIFF", notes=notes)


def _largest_series(file: Any) -> tuple[Any, str, list[str]]:
    """Return the values of the largest series, the letters of its dimensions, and notes.

    Several series of that same shape and type are stacked.
    """
    if not file.series:
        raise InputError("it is cut short: it has no pages")
    for page in file.pages:
        if max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=False)), default=0) > file.filehandle.size:
            raise InputError("it is truncated: a page's values lie beyond its end")
    largest = max(file.series, key=lambda series: series.size)
    same_shape = [series for series in file.series if (series.shape, series.dtype) == (largest.shape, largest.dtype)]
    smaller = len(file.series) - len(same_shape)
    notes = [f"{smaller} smaller image(s), such as previews, were left out."] if smaller else []
    try:
        if len(same_shape) == 1:
            return largest.asarray(), largest.axes, notes
        return np.stack([series.asarray() for series in same_shape]), f"I{largest.axes}", notes
    except (ValueError, KeyError) as error:
        if "imagecodecs" not in str(error):
            raise
        raise InputError("its compression needs a library: pip install imagecodecs") from None


def _band_dimension(values: Array, letters: str, options: ReadOptions, notes: list[str]) -> int:
    rows_option = spell_option("orientation", "rows")
    others = [i for i, letter in enumerate(letters) if letter not in "YX"]
    # Each page is then a detector's frame, or a line of the image.
    if options.orientation == "rows":
        return letters.index("X")
    if not others:
        if options.orientation == "columns":
            return letters.index("Y")
        raise InputError(f"{_PICTURE_REFUSAL}; if each of its rows is a spectrum, give {rows_option}")
    if band_dimensions := [letters.index(letter) for letter in _BAND_LETTERS if letter in letters]:
        return band_dimensions[0]
    # Of an array that was saved as it stood, the bands may as well be last.
    if letters == "QYX" and not options.orientation and guess_orientation(np.nanmean(values, axis=1)) == "rows":
        raise InputError(
            f"its values are smoother along its rows than from page to page: give {rows_option} if each row is a "
            f"spectrum, or {spell_option('orientation', 'columns')} if each page is a band"
        )
    notes.append(f"Each page was taken as a band; if its rows are spectra, give {rows_option}.")
    return others[-1]


def _axis(file: Any, path: Path, bands: int) -> tuple[Any, str | None]:
    """Return the axis and its unit, if anything gives them.

    They come from an ENVI header beside the file, from GDAL's items, or from the names that ImageJ, OME or the pages
    give the bands.
    """
    gdal = file.gdal_metadata or ""
    ome = file.ome_metadata or ""
    name_lists = [
        re.findall(r'(?i)<Item name="(?:central_)?wavelength(?:_um)?" sample[^>]*>([^<]*)', gdal),
        re.findall(r'(?i)<Item name="description" sample[^>]*>([^<]*)', gdal),
        re.findall(r'<Channel [^>]*EmissionWavelength="([^"]*)', ome),
        re.findall(r'<Channel [^>]*Name="([^"]*)', ome),
        list((file.imagej_metadata or {}).get("Labels", ())),
    ]
    # This is the metadata that tifffile itself writes.
    for metadata in file.shaped_metadata or ():
        name_lists += [
            list(map(str, value)) for key, value in metadata.items() if is_axis_name(key) and isinstance(value, list)
        ]
    # A later page may be a bare frame, which has no tags.
    with suppress(AttributeError):
        name_lists += [
            [str(page.tags.valueof(tag, "")) for page in file.pages] for tag in ("PageName", "ImageDescription")
        ]
    unit = "".join(re.findall(r'(?i)<Item name="wavelength_units"[^>]*>([^<]*)', gdal)[:1]) or None
    candidates = [envi.axis_beside(path, bands), *(axis_in_names(names, bands) for names in name_lists)]
    return next(((axis, own_unit or unit) for axis, own_unit in candidates if axis is not None), (None, None))
