"""List the files of spectra in a folder or a glob, and join them into one source."""

import bisect
import functools
import glob
import itertools
import os
import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import numpy as np

from ossmf.core.arrays import Array
from ossmf.errors import InputError
from ossmf.files.formats.exchange import envi, ripple
from ossmf.files.formats.vendors import witec_text
from ossmf.files.inference import channels
from ossmf.files.inference.common_axis import CommonAxis
from ossmf.files.inference.from_numbers import raster_grid
from ossmf.files.read_options import ReadOptions
from ossmf.files.spectra import Source

from .single_file import open_file

# The first files stay in memory up to this many values. The others are opened again when they are read.
MAX_CACHED_VALUES = 2**23

_NOT_SPECTRA = re.compile(
    r"^[.~]|~$|^(thumbs\.db|desktop\.ini|readme(\..*)?)$"
    r"|\.(tmp|temp|part|partial|filepart|crdownload|swp|bak|lock|log|md|json|ini|cfg|pdf|html|png|jpe?g|bmp|gif|seq|drd|dmd|dms)$",
    re.IGNORECASE,
)


def files_in_folder_or_glob(path: Path) -> list[Path] | None:
    """Return the files that a folder or a glob stands for, or None if `path` is neither."""
    if os.path.isdir(path):
        files = list_spectra_files(path)
    elif _is_glob(path):
        files = _keep_spectra_files(map(Path, glob.glob(str(path), recursive=True)))
    else:
        return None
    if not files:
        raise InputError(f"cannot read {path}: no files of spectra are there")
    return files


def expand_glob(path: Path) -> list[Path]:
    """Return the files that a glob stands for, or else the path itself."""
    return (files_in_folder_or_glob(path) or []) if _is_glob(path) else [path]


def _is_glob(path: Path) -> bool:
    return not os.path.lexists(path) and bool(re.search(r"[*?[]", str(path)))


def list_spectra_files(folder: Path) -> list[Path]:
    """Return the files in a folder that may hold spectra, in natural order."""
    try:
        return _keep_spectra_files(folder.iterdir())
    except OSError as error:
        raise InputError(f"cannot read {folder}: {error.strerror}") from None


def _keep_spectra_files(paths: Iterable[Path]) -> list[Path]:
    files = (path for path in paths if not _NOT_SPECTRA.search(path.name) and os.path.isfile(path))
    return sort_naturally(path for path in files if path.suffix.lower() != ".xml" or _is_horiba_xml(path))


def _is_horiba_xml(path: Path) -> bool:
    with suppress(OSError), path.open("rb") as file:
        return b"<LSX_Data" in file.read(256)
    return False


def sort_naturally(paths: Iterable[Path]) -> list[Path]:
    """Sort paths so that scan2 comes before scan10. Of files that are read together, keep only the data file."""
    files = set(paths)
    return sorted((path for path in files if not files.intersection(_data_files_of(path))), key=_natural_sort_key)


def _data_files_of(path: Path) -> list[Path]:
    """Return the files that hold the spectra which this file only describes or repeats."""
    match path.suffix.lower():
        case ".hdr":
            return envi.data_files(path)
        case ".rpl":
            return ripple.data_files(path)
        # A TIFF file with the name of an ENVI cube is a picture of that cube.
        case ".tif" | ".tiff" if header := envi.header_of(path):
            return envi.data_files(header) if header.stem == path.stem else []
        # Agilent also writes its images as ENVI.
        case ".bsp" | ".dmt":
            same_stem = [other for other in path.parent.glob("*.dat") if other.stem.lower() == path.stem.lower()]
            return list(filter(envi.header_of, same_stem))
        case ".dat" if not envi.header_of(path):
            mosaics = [path.with_name(f"{stem}.dmt") for stem in (path.stem, path.stem.lower())]
            return [path.with_suffix(".bsp"), *mosaics]
    export = witec_text.export_files_of(path)
    return [export.values] if export and export.values != path else []


def _natural_sort_key(path: Path) -> tuple[list[list[int | str]], str]:
    pieces = (re.split(r"([0-9]+)", text) for text in os.path.splitext(str(path).casefold()))
    return [[int(part) if i % 2 else part for i, part in enumerate(parts)] for parts in pieces], str(path)


def labels_among_files(name: str, source: Source) -> list[str]:
    """Return a label for each spectrum that also says which file it is from."""
    if source.labels and source.count > 1:
        return [f"{name}: {label}" for label in source.labels]
    return [name] * source.count


def open_joined_files(paths: list[Path], options: ReadOptions, *, label_single_file: bool = True) -> Source:
    """Open the files as one source, in the given order and on a common axis.

    With `label_single_file`, a lone file of one spectrum is labelled with its name, as it would be among others.
    """
    first = open_file(paths[0], options)
    if len(paths) == 1 and (first.count > 1 or not label_single_file):
        return first
    common_axis = CommonAxis(first, resample=bool(options.resample))
    # File i holds the spectra from starts[i] up to starts[i + 1].
    starts = [0]
    cached_values = {}
    coords_by_file = []
    labels: list[str] = []
    # The keys serve as an ordered set.
    notes: dict[str, None] = {}
    for index, path in enumerate(paths):
        source = open_file(path, options) if index else first
        if reason := common_axis.try_add(source):
            raise InputError(
                f"{path} does not go with {paths[0].name}: {reason}. "
                "A glob, such as 'scan*.txt', chooses among the files"
            )
        starts.append(starts[-1] + source.count)
        if starts[-1] * first.bands <= MAX_CACHED_VALUES:
            cached_values[index] = common_axis.read(source, 0, source.count)
        labels += labels_among_files(path.name, source)
        coords_by_file.append(source.coords if source.coord_names == first.coord_names else None)
        notes |= dict.fromkeys(source.notes if len(notes) < 10 else ())

    @functools.lru_cache(1)
    def reopen(index: int) -> Source:
        source = open_file(paths[index], options)
        mismatch = CommonAxis(first, resample=bool(options.resample)).try_add(source)
        if mismatch or source.count != starts[index + 1] - starts[index]:
            raise InputError(f"{paths[index]} changed while it was being read")
        return source

    def read(start: int, stop: int) -> Array:
        parts = [first.read(0, 0)]
        from_first_needed = range(bisect.bisect(starts, start) - 1, len(paths))
        for index in itertools.takewhile(lambda index: starts[index] < stop, from_first_needed):
            low = max(start - starts[index], 0)
            high = min(stop, starts[index + 1]) - starts[index]
            if index in cached_values:
                parts.append(cached_values[index][low:high])
            else:
                parts.append(common_axis.read(reopen(index), low, high))
        values = np.concatenate(parts)
        return values if common_axis.band_mask.all() else values[:, common_axis.band_mask]

    usable_coords = [file_coords for file_coords in coords_by_file if file_coords is not None]
    coords = np.concatenate(usable_coords) if len(usable_coords) == len(paths) else None
    if usable_coords and coords is None:
        notes["Positions were left out, since not all the files have the same kind."] = None
    if auxiliary_files := [path.name for path in paths if len(path.stem) > 2 and channels.is_auxiliary(path.stem)]:
        names = channels.quote_names(auxiliary_files)
        notes[f"{names} counted as spectra too; a glob leaves out a dark or a reference."] = None
    return Source(
        format=f"{len(paths)} files, {first.format}",
        count=starts[-1],
        bands=int(common_axis.band_mask.sum()),
        read=read,
        axis=common_axis.axis,
        axis_unit=first.axis_unit,
        coords=coords,
        coord_names=() if coords is None else first.coord_names,
        labels=labels,
        grid=raster_grid(coords),
        channel=first.channel,
        notes=(
            f"The files are in natural order, from {paths[0].name} to {paths[-1].name}.",
            *common_axis.notes,
            *notes,
        ),
    )
