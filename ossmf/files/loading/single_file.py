"""Hand one file to the reader of its format, and turn whatever goes wrong into an InputError that names it."""

import stat
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from ossmf.core.arrays import Array
from ossmf.errors import InputError
from ossmf.files.inference.from_numbers import bands_of_concatenated_spectra
from ossmf.files.isolation.parent import missing_library_message
from ossmf.files.read_options import ReadOptions, spell_option
from ossmf.files.source_operations import select_bands, with_notes
from ossmf.files.spectra import Source

from .registry import reader_for


def open_file(path: Path, options: ReadOptions) -> Source:
    """Open one file. Errors name it, whether they arise now or when its values are read."""
    with _errors_naming(path), warnings.catch_warnings(action="ignore"):
        _check_file(path)
        source = reader_for(path)(path, options)
        if not (source.count and source.bands):
            raise InputError("it holds no spectra")
        _check_source(source, options)
        if source.axis is not None and not np.isfinite(source.axis).all():
            source = with_notes(replace(source, axis=None), "The axis has missing values and was left out.")
        if options.band_range is not None:
            source = select_bands(source, options.band_range)

    def read(start: int, stop: int) -> Array:
        with _errors_naming(path):
            return source.read(start, stop)

    return replace(source, read=read, coord_names=tuple(source.coord_names), notes=tuple(source.notes))


def _check_file(path: Path) -> None:
    status = path.stat()
    if not stat.S_ISREG(status.st_mode):
        raise InputError("it is not a regular file")
    if not status.st_size:
        raise InputError("it is empty")


def _check_source(source: Source, options: ReadOptions) -> None:
    """Raise InputError unless the source meets the conditions that hold for every format."""
    if source.axis is not None and source.axis.shape != (source.bands,):
        raise InputError(f"its axis has {source.axis.size} values, and its spectra have {source.bands}")
    if source.coords is not None and source.coords.shape != (source.count, len(source.coord_names)):
        raise InputError(f"its coordinates, of shape {source.coords.shape}, do not fit its {source.count} spectra")
    if source.labels is not None and len(source.labels) != source.count:
        raise InputError(f"it has {len(source.labels)} labels for {source.count} spectra")
    if options.channel is not None and source.channel is None:
        raise InputError(f"{spell_option('channel', options.channel)} was given, but it has no channels to choose from")
    is_bare_vector = source.count == 1 and source.axis is None and not options.orientation
    if is_bare_vector and (bands := bands_of_concatenated_spectra(source.read(0, 1)[0])):
        raise InputError(
            f"its {source.bands} values seem to be {source.bands // bands} spectra of {bands} bands, one after "
            "another: export them as a table, "
            f"or give {spell_option('orientation', 'columns')} if they are one spectrum"
        )


@contextmanager
def _errors_naming(path: Path) -> Iterator[None]:
    """Turn any exception into an InputError that names the file."""
    try:
        with np.errstate(all="ignore"):
            yield
    except InputError as error:
        raise InputError(f"cannot read {path}: {error}") from None
    except ModuleNotFoundError as error:
        raise InputError(
            f"cannot read {path}: {missing_library_message([(error.name or '').partition('.')[0]])}"
        ) from None
    except MemoryError:
        raise InputError(f"cannot read {path}: it does not fit in memory; try fewer bands or spectra") from None
    except Exception as error:
        if isinstance(error, OSError) and error.strerror:
            raise InputError(f"cannot read {path}: {error.strerror}") from None
        # zipfile, zlib, h5py and openpyxl document no complete list of what damage makes them raise.
        raise InputError(
            f"cannot read {path}: it may be cut short, or of an unknown variant ({error!s:.200})"
        ) from error
