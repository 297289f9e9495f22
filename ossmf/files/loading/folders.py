"""Many files as one stream."""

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
from ossmf.files.inference.common_axis import Shared
from ossmf.files.inference.from_numbers import raster
from ossmf.files.read_options import ReadOptions
from ossmf.files.spectra import Source

from .single_file import open_file

KEPT_VALUES = 2**23  # files beyond this many values are opened again when their turn comes

_NOT_SPECTRA = re.compile(
    r"^[.~]|~$|^(thumbs\.db|desktop\.ini|readme(\..*)?)$"
    r"|\.(tmp|temp|part|partial|filepart|crdownload|swp|bak|lock|log|md|json|ini|cfg|pdf|html|png|jpe?g|bmp|gif|seq|drd|dmd|dms)$",
    re.IGNORECASE,
)


def members(path: Path) -> list[Path] | None:
    """The files that a folder or a glob stands for; None if `path` is neither."""
    if os.path.isdir(path):
        found = listing(path)
    elif _is_glob(path):
        found = _spectra_among(map(Path, glob.glob(str(path), recursive=True)))
    else:
        return None
    if not found:
        raise InputError(f"cannot read {path}: no files of spectra are there")
    return found


def expanded(path: Path) -> list[Path]:
    """The files that a glob stands for, or else the path itself."""
    return (members(path) or []) if _is_glob(path) else [path]


def _is_glob(path: Path) -> bool:
    return not os.path.lexists(path) and bool(re.search(r"[*?[]", str(path)))


def listing(folder: Path) -> list[Path]:
    try:
        return _spectra_among(folder.iterdir())
    except OSError as error:
        raise InputError(f"cannot read {folder}: {error.strerror}") from None


def _spectra_among(paths: Iterable[Path]) -> list[Path]:
    files = (path for path in paths if not _NOT_SPECTRA.search(path.name) and os.path.isfile(path))
    return naturally(path for path in files if path.suffix.lower() != ".xml" or _is_of_horiba(path))


def _is_of_horiba(path: Path) -> bool:
    with suppress(OSError), path.open("rb") as file:
        return b"<LSX_Data" in file.read(256)
    return False


def naturally(paths: Iterable[Path]) -> list[Path]:
    """In natural order, so that scan2 comes before scan10. Files that are read together count once, as their data."""
    files = set(paths)
    return sorted((path for path in files if not files.intersection(_stands_behind(path))), key=_natural)


def _stands_behind(path: Path) -> list[Path]:
    """The files that hold the spectra which this one only describes, or repeats."""
    match path.suffix.lower():
        case ".hdr":
            return envi.data_files(path)
        case ".rpl":
            return ripple.data_files(path)
        case ".tif" | ".tiff" if header := envi.header_of(path):  # a picture of the cube
            return envi.data_files(header) if header.stem == path.stem else []
        case ".bsp" | ".dmt":  # Agilent also writes its images as ENVI
            namesakes = [other for other in path.parent.glob("*.dat") if other.stem.lower() == path.stem.lower()]
            return list(filter(envi.header_of, namesakes))
        case ".dat" if not envi.header_of(path):
            mosaics = [path.with_name(f"{stem}.dmt") for stem in (path.stem, path.stem.lower())]
            return [path.with_suffix(".bsp"), *mosaics]
    parts = witec_text.parts_of(path)
    return [parts.values] if parts and parts.values != path else []


def _natural(path: Path) -> tuple[list[list[int | str]], str]:
    pieces = (re.split(r"([0-9]+)", text) for text in os.path.splitext(str(path).casefold()))
    return [[int(part) if i % 2 else part for i, part in enumerate(parts)] for parts in pieces], str(path)


def labels_among_files(name: str, source: Source) -> list[str]:
    if source.labels and source.count > 1:
        return [f"{name}: {label}" for label in source.labels]
    return [name] * source.count


def joined(paths: list[Path], choices: ReadOptions, *, label_one: bool = True) -> Source:
    """With `label_one`, a lone file of one spectrum is labelled with its name, as it would be among others."""
    first = open_file(paths[0], choices)
    if len(paths) == 1 and (first.count > 1 or not label_one):
        return first
    shared = Shared(first, resample=bool(choices.resample))
    starts, kept, places = [0], {}, []
    labels: list[str] = []
    notes: dict[str, None] = {}
    for index, path in enumerate(paths):
        source = open_file(path, choices) if index else first
        if why := shared.admit(source):
            raise InputError(
                f"{path} does not go with {paths[0].name}: {why}. A glob, such as 'scan*.txt', chooses among the files"
            )
        starts.append(starts[-1] + source.count)
        if starts[-1] * first.bands <= KEPT_VALUES:
            kept[index] = shared.values(source, 0, source.count)
        labels += labels_among_files(path.name, source)
        places.append(source.coords if source.coord_names == first.coord_names else None)
        notes |= dict.fromkeys(source.notes if len(notes) < 10 else ())

    @functools.lru_cache(1)
    def reopened(index: int) -> Source:
        source = open_file(paths[index], choices)
        misfit = Shared(first, resample=bool(choices.resample)).admit(source)
        if misfit or source.count != starts[index + 1] - starts[index]:
            raise InputError(f"{paths[index]} changed while it was being read")
        return source

    def read(start: int, stop: int) -> Array:
        parts = [first.read(0, 0)]
        holding = range(bisect.bisect(starts, start) - 1, len(paths))
        for index in itertools.takewhile(lambda index: starts[index] < stop, holding):
            low, high = max(start - starts[index], 0), min(stop, starts[index + 1]) - starts[index]
            parts.append(kept[index][low:high] if index in kept else shared.values(reopened(index), low, high))
        return np.concatenate(parts) if shared.bands.all() else np.concatenate(parts)[:, shared.bands]

    given = [place for place in places if place is not None]
    coords = np.concatenate(given) if len(given) == len(paths) else None
    if given and coords is None:
        notes["Positions were left out, since not all the files have the same kind."] = None
    if unlike := [path.name for path in paths if len(path.stem) > 2 and channels.is_auxiliary(path.stem)]:
        notes[f"{channels.listed(unlike)} counted as spectra too; a glob leaves out a dark or a reference."] = None
    return Source(
        format=f"{len(paths)} files, {first.format}",
        count=starts[-1],
        bands=int(shared.bands.sum()),
        read=read,
        axis=shared.axis,
        axis_unit=first.axis_unit,
        coords=coords,
        coord_names=() if coords is None else first.coord_names,
        labels=labels,
        grid=raster(coords),
        channel=first.channel,
        notes=(f"The files are in natural order, from {paths[0].name} to {paths[-1].name}.", *shared.notes, *notes),
    )
