"""Hand one file to the reader of its format, and turn whatever goes wrong into an InputError that names it."""

import re
import stat
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..core.arrays import Array
from ..errors import InputError
from .choices import Choices
from .formats import envi, hdf5, jcamp, matlab, npy, spc, wdf
from .sources import noted, within
from .spectra import Source
from .tables import text, xlsx

Reader = Callable[[Path, Choices], Source]

_SIGNATURES: dict[bytes, Reader] = {
    b"\x93NUMPY": npy.read_npy,
    b"WDF1": wdf.read,
    b"MATLAB 7.3": hdf5.read_matlab,
    b"MATLAB 5.0": matlab.read,
    b"\x89HDF": hdf5.read,
}
_SUFFIXES: dict[str, Reader] = {
    ".npy": npy.read_npy,
    ".npz": npy.read_npz,
    ".xlsx": xlsx.read,
    ".wdf": wdf.read,
    ".spc": spc.read,
    ".mat": matlab.read,
    ".h5": hdf5.read,
    ".hdf5": hdf5.read,
    ".hdr": envi.read,
}


def open_file(path: Path, choices: Choices) -> Source:
    with _blaming(path), warnings.catch_warnings(action="ignore"):
        source = _reader(path)(path, choices)
        if not (source.count and source.bands):
            raise InputError("it holds no spectra")
        if source.axis is not None and not np.isfinite(source.axis).all():
            source = noted(replace(source, axis=None), "The axis has missing values and was left out.")
        if choices.band_range is not None:
            source = within(source, choices.band_range)

    def read(start: int, stop: int) -> Array:
        with _blaming(path):
            return source.read(start, stop)

    return replace(source, read=read, notes=tuple(source.notes))


def _reader(path: Path) -> Reader:
    """Content counts for more than the extension, which people change."""
    status = path.stat()
    if not stat.S_ISREG(status.st_mode):
        raise InputError("it is not a regular file")
    if not status.st_size:
        raise InputError("it is empty")
    with path.open("rb") as file:
        start = file.read(1024)
    for signature, reader in _SIGNATURES.items():
        if start.startswith(signature):
            return reader
    if start.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(path) as archive:
            return xlsx.read if "[Content_Types].xml" in archive.namelist() else npy.read_npz
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("it is an old .xls workbook, an encrypted one or a vendor's format: save it as .xlsx or text")
    if path.suffix.lower() in _SUFFIXES:
        return _SUFFIXES[path.suffix.lower()]
    if envi.header_of(path):
        return envi.read
    if re.search(rb"(?im)^\W{0,4}##\s*JCAMP", start.replace(b"\0", b"").replace(b"\r", b"\n")):
        return jcamp.read
    return jcamp.read if path.suffix.lower() in (".jdx", ".dx", ".jcm") else text.read


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    try:
        with np.errstate(all="ignore"):
            yield
    except InputError as error:
        raise InputError(f"cannot read {path}: {error}") from None
    except ModuleNotFoundError as error:
        library = (error.name or "").partition(".")[0]
        raise InputError(f"cannot read {path}: its format needs a library: pip install {library}") from None
    except MemoryError:
        raise InputError(f"cannot read {path}: it does not fit in memory; try fewer bands or spectra") from None
    except Exception as error:
        if isinstance(error, OSError) and error.strerror:
            raise InputError(f"cannot read {path}: {error.strerror}") from None
        # zipfile, zlib, h5py and openpyxl document no complete list of what damage makes them raise.
        raise InputError(f"cannot read {path}: it is damaged or cut short ({str(error)[:200]})") from error
