"""Many files as one stream."""

import bisect
import functools
import glob
import itertools
import os
import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from ..core.arrays import Array
from ..errors import InputError
from .choices import Choices
from .evidence import raster
from .formats import envi
from .opening import open_file
from .spectra import Source

KEPT_VALUES = 2**23  # files beyond this many values are opened again when their turn comes

_NOT_SPECTRA = re.compile(
    r"^[.~]|~$|^(thumbs\.db|desktop\.ini|readme(\..*)?)$"
    r"|\.(tmp|temp|part|partial|filepart|crdownload|swp|bak|lock|log|md|json|xml|ini|pdf|html|png|jpe?g|bmp)$",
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
    return naturally(path for path in paths if not _NOT_SPECTRA.search(path.name) and os.path.isfile(path))


def naturally(paths: Iterable[Path]) -> list[Path]:
    """In natural order, so that scan2 comes before scan10. An ENVI pair counts once, as its data file."""
    files = set(paths)
    headers = {path for path in files if path.suffix.lower() == ".hdr"}
    return sorted(files - {path for path in headers if files.intersection(envi.data_files(path))}, key=_natural)


def _natural(path: Path) -> tuple[list[list[int | str]], str]:
    pieces = (re.split(r"([0-9]+)", text) for text in os.path.splitext(str(path).casefold()))
    return [[int(part) if i % 2 else part for i, part in enumerate(parts)] for parts in pieces], str(path)


def difference(source: Source, first: Source) -> str | None:
    """Why `source` cannot continue the stream that `first` began."""
    if source.bands != first.bands:
        return f"it has {source.bands} bands, not {first.bands}"
    if source.axis is None or first.axis is None:
        return None if source.axis is first.axis else "only one of the two has an axis"
    # Rounding in an export may move the axis by a small part of a band; a recalibration moves it further.
    apart = np.abs(source.axis - first.axis)
    if apart.max() > 0.05 * np.ptp(first.axis) / first.bands:
        band = int(apart.argmax())
        return f"its axis has {source.axis[band]:g} in place of {first.axis[band]:g}"
    return None


def labels_among_files(name: str, source: Source) -> list[str]:
    if source.labels and source.count > 1:
        return [f"{name}: {label}" for label in source.labels]
    return [name] * source.count


def joined(paths: list[Path], choices: Choices) -> Source:
    first = open_file(paths[0], choices)
    if len(paths) == 1 and first.count > 1:
        return first
    starts, kept, places = [0], {}, []
    labels: list[str] = []
    notes: dict[str, None] = {}
    for index, path in enumerate(paths):
        source = open_file(path, choices) if index else first
        if why := difference(source, first):
            raise InputError(
                f"{path} does not go with {paths[0].name}: {why}. Choose the files with a glob, such as 'scan*.txt'"
            )
        starts.append(starts[-1] + source.count)
        if starts[-1] * first.bands <= KEPT_VALUES:
            kept[index] = source.read(0, source.count)
        labels += labels_among_files(path.name, source)
        if source.coords is not None and source.coord_names == first.coord_names:
            places.append(source.coords)
        notes |= dict.fromkeys(source.notes if len(notes) < 10 else ())

    @functools.lru_cache(1)
    def reopened(index: int) -> Source:
        source = open_file(paths[index], choices)
        if (source.count, source.bands) != (starts[index + 1] - starts[index], first.bands):
            raise InputError(f"{paths[index]} changed while it was being read")
        return source

    def read(start: int, stop: int) -> Array:
        parts = [first.read(0, 0)]
        holding = range(bisect.bisect(starts, start) - 1, len(paths))
        for index in itertools.takewhile(lambda index: starts[index] < stop, holding):
            low, high = max(start - starts[index], 0), min(stop, starts[index + 1]) - starts[index]
            parts.append(kept[index][low:high] if index in kept else reopened(index).read(low, high))
        return np.concatenate(parts)

    coords = np.concatenate(places) if len(places) == len(paths) else None
    return Source(
        format=f"{len(paths)} files, {first.format}",
        count=starts[-1],
        bands=first.bands,
        read=read,
        axis=first.axis,
        axis_unit=first.axis_unit,
        coords=coords,
        coord_names=() if coords is None else first.coord_names,
        labels=labels,
        grid=raster(coords),
        notes=(f"The files are in natural order, from {paths[0].name} to {paths[-1].name}.", *notes),
    )
