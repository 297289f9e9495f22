"""List the built-in formats, and match a file to a reader, by its content before its extension."""

import functools
import re
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

from ossmf.errors import InputError
from ossmf.files import unsupported
from ossmf.files.formats.exchange import envi, ripple
from ossmf.files.formats.vendors import witec_text
from ossmf.files.isolation.parent import read_in_child
from ossmf.files.read_options import ReadOptions
from ossmf.files.spectra import Source

from .plugins import plugin_formats, read_with_plugin

Reader = Callable[[Path, ReadOptions], Source]
# A format is recognized by this many of a file's first bytes.
START_BYTES = 4096


@dataclass(frozen=True)
class _BuiltInFormat:
    """A format that ossmf reads itself."""

    name: str
    # The reader is "module:function" below ossmf.files, and is imported when it is needed.
    reader: str
    # The file's first bytes must match this regular expression.
    signature: bytes
    # The file must have one of these suffixes too. They are given where the signature says too little.
    suffixes: tuple[str, ...] = ()
    # A file with one of these suffixes that lacks the signature is refused, rather than read as text.
    reserved_suffixes: tuple[str, ...] = ()
    # The reader needs these modules of other libraries. If there are any, it runs in a child process.
    libraries: tuple[str, ...] = ()


_OLE_SIGNATURE = rb"\xd0\xcf\x11\xe0"
# The first format that matches is used.
_BUILT_IN_FORMATS = [
    _BuiltInFormat("NumPy", "formats.named_arrays.npy:read_npy", rb"\x93NUMPY", reserved_suffixes=(".npy",)),
    _BuiltInFormat("Renishaw WDF", "formats.vendors.wdf:read", rb"WDF1", reserved_suffixes=(".wdf",)),
    _BuiltInFormat("MATLAB 7.3", "formats.named_arrays.hdf5:read_matlab", rb"MATLAB 7\.3"),
    _BuiltInFormat(
        "MATLAB", "formats.named_arrays.matlab:read", rb"MATLAB 5\.0|.{124}(\0\x01IM|\x01\0MI)", libraries=("scipy",)
    ),
    _BuiltInFormat(
        "MATLAB", "formats.named_arrays.matlab:read", rb".{0,3}\0", suffixes=(".mat",), libraries=("scipy",)
    ),
    _BuiltInFormat(
        "HDF5",
        "formats.named_arrays.hdf5:read",
        rb"(.{512}|.{1024}|.{2048})?\x89HDF\r\n",
        reserved_suffixes=(".h5", ".hdf5", ".hspy"),
    ),
    _BuiltInFormat("netCDF", "formats.named_arrays.netcdf:read", rb"CDF[\x01\x02]", libraries=("scipy",)),
    _BuiltInFormat("Bruker OPUS", "formats.vendors.opus:read", rb"\n\n\xfe\xfe", libraries=("brukeropus",)),
    _BuiltInFormat(
        "OMNIC",
        "formats.vendors.omnic:read",
        rb"Spectral (Data|Exte) File",
        libraries=("spectrochempy_omnic", "requests"),
    ),
    _BuiltInFormat(
        "PerkinElmer", "formats.vendors.perkin_elmer:read", rb"PEPE(DataSet|2D )", libraries=("specio_py310",)
    ),
    _BuiltInFormat("WITec project", "formats.vendors.witec:read", rb"WIT_(PRCT|DATA|PR06|DA06)", libraries=("witio",)),
    _BuiltInFormat("TIFF", "formats.exchange.tiff:read", rb"II[*+]\0|MM\0[*+]", libraries=("tifffile",)),
    _BuiltInFormat("ASD", "formats.vendors.asd:read", rb"(ASD|as[2-9]).{0,500}\0\0\0", libraries=("pyASDReader",)),
    _BuiltInFormat(
        "Agilent",
        "formats.vendors.agilent:read",
        _OLE_SIGNATURE,
        suffixes=(".dmt", ".bsp"),
        libraries=("agilent_format",),
    ),
    _BuiltInFormat("Princeton SPE", "formats.vendors.spe:read", rb".{2996}\x67\x45\x23\x01", libraries=("spexread",)),
    _BuiltInFormat(
        "Princeton SPE", "formats.vendors.spe:read", rb".{0,64}\0\0", suffixes=(".spe",), libraries=("spexread",)
    ),
    _BuiltInFormat("Galactic SPC", "formats.vendors.spc:read", rb".[KLM].{0,200}\0", suffixes=(".spc", ".cgm")),
    _BuiltInFormat("Horiba XML", "formats.vendors.horiba:read", rb".{0,200}<LSX_Data"),
    _BuiltInFormat("EMSA", "formats.exchange.emsa:read", rb"(?i)\W{0,8}#\s*FORMAT\s*:\s*EMSA"),
    _BuiltInFormat("JCAMP-DX", "formats.exchange.jcamp:read", rb"(?i)(.{0,1024}[\r\n])?\W{0,4}##\s*JCAMP"),
    _BuiltInFormat("JCAMP-DX", "formats.exchange.jcamp:read", rb"[^\0]*##[^\0]*$", suffixes=(".jdx", ".dx", ".jcm")),
    _BuiltInFormat(
        "archive",
        "loading.archives:read",
        rb"PK\x03\x04|\x1f\x8b\x08|BZh[1-9]1AY|\xfd7zXZ",
        reserved_suffixes=(".npz", ".xlsx"),
    ),
]


def reader_for(path: Path) -> Reader:
    """Return the function that reads this file, or raise InputError if its format is known not to be read."""
    with path.open("rb") as file:
        start = file.read(START_BYTES)
    suffix = path.suffix.lower()
    for plugin in plugin_formats():
        if _matches(plugin.signature or b"", plugin.suffixes, start=start, suffix=suffix):
            return functools.partial(read_with_plugin, plugin)
    # A header beside the file is checked first, since raw numbers may begin with any signature.
    if envi.is_data_file(path, start):
        return envi.read
    if ripple.header_of(path):
        return ripple.read
    narrow_start = _without_wide_characters(start)
    for built_in in _BUILT_IN_FORMATS:
        if _matches(built_in.signature, built_in.suffixes, start=narrow_start, suffix=suffix):
            return _reader_of(built_in)
    if refusal := unsupported.refusal_for(path, narrow_start):
        raise InputError(refusal)
    if suffix == ".hdr" or envi.is_data_file_with_unusual_suffix(path, start):
        return envi.read
    if expected := next((built_in for built_in in _BUILT_IN_FORMATS if suffix in built_in.reserved_suffixes), None):
        raise InputError(f"it is named like {suffix} files, but does not begin as {expected.name} files do")
    return witec_text.read if witec_text.export_files_of(path) else _import_reader("tables.delimited_text:read")


def companion_files(path: Path) -> list[Path]:
    """Return the other files that are read with this one."""
    candidates = [envi.header_of(path), ripple.header_of(path), *(witec_text.export_files_of(path) or ())]
    return [other for other in candidates if other and other != path]


def _matches(signature: bytes, suffixes: tuple[str, ...], *, start: bytes, suffix: str) -> bool:
    return (not suffixes or suffix in map(str.lower, suffixes)) and bool(re.match(signature, start, re.DOTALL))


def _without_wide_characters(start: bytes) -> bytes:
    """Remove the NULs from text in UTF-16, so that it shows its signature too."""
    is_wide = start.startswith((b"\xff\xfe", b"\xfe\xff")) or re.match(rb"([ -~]\0){8}|(\0[ -~]){8}", start)
    return start.replace(b"\0", b"") if is_wide else start


def _import_reader(name: str) -> Reader:
    module, _, function = name.partition(":")
    reader: Reader = getattr(import_module(f"ossmf.files.{module}"), function)
    return reader


def _reader_of(built_in: _BuiltInFormat) -> Reader:
    if built_in.libraries:
        return functools.partial(
            read_in_child, f"ossmf.files.{built_in.reader}", name=built_in.name, libraries=built_in.libraries
        )
    return _import_reader(built_in.reader)
