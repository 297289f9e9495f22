"""The formats that are read, and how a file is matched to one. Its content counts for more than its extension.

An outside package adds a format by naming a `Format` in the entry point group `ossmf.formats`.
"""

import functools
import logging
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from ossmf.core.arrays import as_block
from ossmf.errors import InputError
from ossmf.files import unsupported
from ossmf.files.formats.exchange import envi, ripple
from ossmf.files.formats.vendors import witec_text
from ossmf.files.isolation.parent import isolated
from ossmf.files.read_options import ReadOptions
from ossmf.files.sources import described, in_memory
from ossmf.files.spectra import Source, Spectra

log = logging.getLogger(__name__)

Reader = Callable[[Path, ReadOptions], Source]
START_BYTES = 4096


@dataclass(frozen=True, kw_only=True)
class Format:
    """A file format that an outside package reads.

    Parameters
    ----------
    name : for people.
    read : `read(path, options)` returns `Spectra`, or raises. `options` has those of `read_spectra` that were given.
    signature : a regular expression that the first 4,096 bytes of such a file begin with.
    suffixes : such as (".abc",). With a signature too, a file must have both.
    """

    name: str
    read: Callable[[Path, Mapping[str, Any]], Spectra]
    signature: bytes | None = None
    suffixes: tuple[str, ...] = ()


@dataclass(frozen=True)
class _Known:
    name: str
    reader: str  # a function below ossmf.files, imported when it is needed
    signature: bytes
    suffixes: tuple[str, ...] = ()  # that it must have, where the signature says too little
    usual: tuple[str, ...] = ()  # suffixes that promise this format, so that a file without its signature is not text
    needs: tuple[str, ...] = ()  # the modules of its libraries, which then run in a process of their own


_OLE = rb"\xd0\xcf\x11\xe0"
_KNOWN = [
    _Known("NumPy", "formats.named_arrays.npy:read_npy", rb"\x93NUMPY", usual=(".npy",)),
    _Known("Renishaw WDF", "formats.vendors.wdf:read", rb"WDF1", usual=(".wdf",)),
    _Known("MATLAB 7.3", "formats.named_arrays.hdf5:read_matlab", rb"MATLAB 7\.3"),
    _Known("MATLAB", "formats.named_arrays.matlab:read", rb"MATLAB 5\.0|.{124}(\0\x01IM|\x01\0MI)", needs=("scipy",)),
    _Known("MATLAB", "formats.named_arrays.matlab:read", rb".{0,3}\0", (".mat",), needs=("scipy",)),
    _Known(
        "HDF5",
        "formats.named_arrays.hdf5:read",
        rb"(.{512}|.{1024}|.{2048})?\x89HDF\r\n",
        usual=(".h5", ".hdf5", ".hspy"),
    ),
    _Known("netCDF", "formats.named_arrays.netcdf:read", rb"CDF[\x01\x02]", needs=("scipy",)),
    _Known("Bruker OPUS", "formats.vendors.opus:read", rb"\n\n\xfe\xfe", needs=("brukeropus",)),
    _Known(
        "OMNIC", "formats.vendors.omnic:read", rb"Spectral (Data|Exte) File", needs=("spectrochempy_omnic", "requests")
    ),
    _Known("PerkinElmer", "formats.vendors.perkin_elmer:read", rb"PEPE(DataSet|2D )", needs=("specio_py310",)),
    _Known("WITec project", "formats.vendors.witec:read", rb"WIT_(PRCT|DATA|PR06|DA06)", needs=("witio",)),
    _Known("TIFF", "formats.exchange.tiff:read", rb"II[*+]\0|MM\0[*+]", needs=("tifffile",)),
    _Known("ASD", "formats.vendors.asd:read", rb"(ASD|as[2-9]).{0,500}\0\0\0", needs=("pyASDReader",)),
    _Known("Agilent", "formats.vendors.agilent:read", _OLE, (".dmt", ".bsp"), needs=("agilent_format",)),
    _Known("Princeton SPE", "formats.vendors.spe:read", rb".{2996}\x67\x45\x23\x01", needs=("spexread",)),
    _Known("Princeton SPE", "formats.vendors.spe:read", rb".{0,64}\0\0", (".spe",), needs=("spexread",)),
    _Known("Galactic SPC", "formats.vendors.spc:read", rb".[KLM].{0,200}\0", (".spc", ".cgm")),
    _Known("Horiba XML", "formats.vendors.horiba:read", rb".{0,200}<LSX_Data"),
    _Known("EMSA", "formats.exchange.emsa:read", rb"(?i)\W{0,8}#\s*FORMAT\s*:\s*EMSA"),
    _Known("JCAMP-DX", "formats.exchange.jcamp:read", rb"(?i)(.{0,1024}[\r\n])?\W{0,4}##\s*JCAMP"),
    _Known("JCAMP-DX", "formats.exchange.jcamp:read", rb"[^\0]*##[^\0]*$", (".jdx", ".dx", ".jcm")),
    _Known(
        "archive", "loading.archives:read", rb"PK\x03\x04|\x1f\x8b\x08|BZh[1-9]1AY|\xfd7zXZ", usual=(".npz", ".xlsx")
    ),
]


def reader_for(path: Path) -> Reader:
    with path.open("rb") as file:
        start = file.read(START_BYTES)
    suffix = path.suffix.lower()
    for added in _added():
        if _matches(added.signature or b"", added.suffixes, start=start, suffix=suffix):
            return functools.partial(_read_added, added)
    if envi.is_described(path, start):  # raw numbers may begin with any signature
        return envi.read
    if ripple.header_of(path):
        return ripple.read
    narrow = _without_wide_characters(start)
    for known in _KNOWN:
        if _matches(known.signature, known.suffixes, start=narrow, suffix=suffix):
            return _reader_of(known)
    if refusal := unsupported.of(path, narrow):
        raise InputError(refusal)
    if suffix == ".hdr" or envi.claims(path, start):
        return envi.read
    if promised := next((known for known in _KNOWN if suffix in known.usual), None):
        raise InputError(f"it is named like {suffix} files, but does not begin as {promised.name} files do")
    return witec_text.read if witec_text.parts_of(path) else _imported("tables.text:read")


def companions(path: Path) -> list[Path]:
    """The other files that are read with this one."""
    found = [envi.header_of(path), ripple.header_of(path), *(witec_text.parts_of(path) or ())]
    return [other for other in found if other and other != path]


def _matches(signature: bytes, suffixes: tuple[str, ...], *, start: bytes, suffix: str) -> bool:
    return (not suffixes or suffix in map(str.lower, suffixes)) and bool(re.match(signature, start, re.DOTALL))


def _without_wide_characters(start: bytes) -> bytes:
    """So that text in UTF-16 shows its signature too."""
    is_wide = start.startswith((b"\xff\xfe", b"\xfe\xff")) or re.match(rb"([ -~]\0){8}|(\0[ -~]){8}", start)
    return start.replace(b"\0", b"") if is_wide else start


def _imported(name: str) -> Reader:
    module, _, function = name.partition(":")
    reader: Reader = getattr(import_module(f"ossmf.files.{module}"), function)
    return reader


def _reader_of(known: _Known) -> Reader:
    if known.needs:
        return functools.partial(isolated, f"ossmf.files.{known.reader}", name=known.name, needs=known.needs)
    return _imported(known.reader)


@functools.cache
def _added() -> list[Format]:
    from importlib.metadata import entry_points

    found = []
    for point in entry_points(group="ossmf.formats"):
        try:
            added = point.load()
            if not (isinstance(added, Format) and (added.signature or added.suffixes)):
                raise TypeError("it must be an ossmf.Format with a signature or suffixes")
            re.compile(added.signature or b"")
            found.append(added)
        except Exception as error:
            log.warning("the format %r of another package cannot be used: %s", point.name, error)
    return found


def _read_added(added: Format, path: Path, choices: ReadOptions) -> Source:
    options = {field.name: value for field in fields(choices) if (value := getattr(choices, field.name)) is not None}
    try:
        spectra = added.read(path, options)
        values = as_block(spectra.values)
    except (InputError, ModuleNotFoundError):
        raise
    except Exception as error:
        raise InputError(f"the reader of {added.name} failed on it: {error!r:.200}") from error
    told = described(spectra) | {"format": spectra.format or added.name}
    told |= {name: np.asarray(told[name], float) for name in ("axis", "coords") if told[name] is not None}
    return in_memory(values if values.dtype.kind == "f" else values.astype(float), **told)
