"""TIFF, through tifffile: a page or a sample for each band."""

import logging
import re
from contextlib import suppress
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ...errors import InputError
from ..choices import Choices, option
from ..names import axis_in_names
from ..spectra import Source
from . import envi
from .cubes import Scale, array_source

_BAND_LETTERS = "EHCS"  # wavelength, lifetime, channel and sample
_NAMES = {"X": "x", "Y": "y", "Z": "z", "T": "time"}
_PICTURE = "it is a picture, and not a stack or a cube of spectra"


def read(path: Path, choices: Choices) -> Source:
    complaints = BufferingHandler(1000)  # the library logs damage, and goes on with what it has
    complaints.setLevel(logging.ERROR)
    tifffile.logger().handlers = [complaints]
    with tifffile.TiffFile(path) as file:
        values, letters, notes = _largest_series(file)
        page = file.pages.first
        if complaints.buffer:
            raise InputError(f"it is cut short or damaged: {complaints.buffer[0].getMessage()[-150:]}")
        if values.dtype.kind not in "fiu" or (
            "S" in letters and page.photometric in (2, 6) and page.samplesperpixel <= 4
        ):
            raise InputError(_PICTURE)
        band = _band_dimension(letters, choices, notes)
        scales = [Scale(_NAMES.get(letter, "page")) for letter in letters]
        scales[band] = Scale("", *_axis(file, path, values.shape[band]))
        no_data = [float(page.nodata)] if "GDAL_NODATA" in page.tags else []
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
    notes = [f"{len(file.series) - len(alike)} smaller image(s), such as previews, were left out."] * (
        len(alike) < len(file.series)
    )
    try:
        if len(alike) == 1:
            return largest.asarray(), largest.axes, notes
        return np.stack([series.asarray() for series in alike]), f"I{largest.axes}", notes
    except (ValueError, KeyError) as error:
        if "imagecodecs" not in str(error):
            raise
        raise InputError("its compression needs a library: pip install imagecodecs") from None


def _band_dimension(letters: str, choices: Choices, notes: list[str]) -> int:
    if choices.orientation in ("rows", "columns"):  # each page is then a detector's frame
        return letters.index("X" if choices.orientation == "rows" else "Y")
    others = [i for i, letter in enumerate(letters) if letter not in "YX"]
    if not others:
        raise InputError(f"{_PICTURE}; if each of its rows is a spectrum, give {option('orientation', 'rows')}")
    band = next((letters.index(letter) for letter in _BAND_LETTERS if letter in letters), others[-1])
    if letters[band] not in _BAND_LETTERS:
        notes.append(f"Each page was taken as a band; if its rows are spectra, give {option('orientation', 'rows')}.")
    return band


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
    with suppress(AttributeError):  # a later page may be a bare frame
        lists += [[str(page.tags.valueof(tag, "")) for page in file.pages] for tag in ("PageName", "ImageDescription")]
    unit = "".join(re.findall(r'(?i)<Item name="wavelength_units"[^>]*>([^<]*)', gdal)[:1]) or None
    found = [envi.axis_beside(path, bands), *(axis_in_names(names, bands) for names in lists)]
    return next(((axis, own or unit) for axis, own in found if axis is not None), (None, None))
