"""Compressed files and zip archives, which are unpacked into a temporary folder and read from there."""

import bz2
import gzip
import lzma
import re
import tempfile
import zipfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import IO, Any

from ossmf.errors import InputError
from ossmf.files.formats.named_arrays import npy
from ossmf.files.read_options import ReadOptions
from ossmf.files.sources import described, in_memory
from ossmf.files.spectra import Source
from ossmf.files.tables import xlsx

from .folders import joined, listing, naturally

# Text of spectra shrinks by 3 to 10 times, and that of sparse counts by up to about 200.
LEAST_BYTES, MOST_BYTES, MOST_INFLATED = 2**25, 2**31, 300
MOST_MEMBERS = 20_000

_OPENERS: dict[bytes, Callable[[Path], Any]] = {b"\x1f\x8b": gzip.open, b"BZ": bz2.open, b"\xfd7": lzma.open}
_PACKED = re.compile(rb"PK\x03\x04|\x1f\x8b\x08|BZh[1-9]1AY|\xfd7zXZ")
_OF_VENDORS = {
    "OOISignatures.xml": "a processed spectrum of Ocean's SpectraSuite: save it there as tab-delimited text",
    "mimetype": "an OpenDocument file: save it as .xlsx or text",
    "word/document.xml": "a Word document: name the file of spectra instead",
    "xl/workbook.bin": "a binary workbook: save it as .xlsx",
}


def read(path: Path, choices: ReadOptions) -> Source:
    with path.open("rb") as file:
        opener = _OPENERS.get(file.read(2))
    if not opener:
        with zipfile.ZipFile(path) as archive:
            names = archive.namelist()
        if why := next((why for name, why in _OF_VENDORS.items() if name in names), None):
            raise InputError(f"it is {why}")
        if "[Content_Types].xml" in names:
            return xlsx.read(path, choices)
        if path.suffix.lower() == ".npz" or all(name.endswith(".npy") for name in names):
            return npy.read_npz(path, choices)
    with tempfile.TemporaryDirectory(prefix="ossmf-", ignore_cleanup_errors=True) as name:
        unpacking = _Unpacking(Path(name), size=path.stat().st_size)
        if opener:
            with opener(path) as packed:
                files = [unpacking.add(packed, path.stem if _has_own_suffix(path) else path.name)]
        else:
            files = unpacking.add_members(path)
        try:
            source = joined(files, replace(choices, band_range=None), label_one=False)
            return in_memory(source.read(0, source.count), **described(source))
        except InputError as error:
            why = re.sub(rf"{re.escape(name)}[/\\]in [^/\\]*[/\\]", "", str(error))
            raise InputError(why.removeprefix(f"cannot read {files[0].name}: " if opener else "")) from None


def _has_own_suffix(path: Path) -> bool:
    return path.suffix.lower() in (".gz", ".gzip", ".bz2", ".xz")


def _harmless(name: str) -> str:
    return re.sub(r'[\\/:*?"<>|\x00-\x1f]', "_", name)[-200:].strip(". ") or "_"


class _Unpacking:
    def __init__(self, folder: Path, *, size: int) -> None:
        self._folder = folder
        self._limit = self._room = min(LEAST_BYTES + MOST_INFLATED * size, MOST_BYTES)

    def add(self, packed: IO[bytes], name: str, folder: str = "") -> Path:
        """All of a member's folders make one, so that no name leads out of ours."""
        path = self._folder / f"in {_harmless(folder)}" / _harmless(name)
        path.parent.mkdir(exist_ok=True)
        if path.exists():
            raise InputError(f"it holds several files named {path.name}: unpack it, and choose among them")
        with path.open("xb") as file:
            while data := packed.read(2**20):
                if not file.tell() and _PACKED.match(data) and path.suffix.lower() not in (".npz", ".xlsx"):
                    raise InputError("it holds another archive: unpack it first")
                self._room -= file.write(data)
                if self._room < 0:
                    most = f"{self._limit / 2**20:,.0f} MB, the limit for its size"
                    raise InputError(f"it unpacks to more than {most}: if that is right, unpack it first")
        return path

    def add_members(self, path: Path) -> list[Path]:
        """In natural order, folder by folder."""
        with zipfile.ZipFile(path) as archive:
            members = [one for one in archive.infolist() if not one.is_dir()]
            if len(members) > MOST_MEMBERS:
                raise InputError(f"it holds more than {MOST_MEMBERS} files: unpack it first")
            for member in members:
                if member.flag_bits & 1:
                    raise InputError("it is encrypted: unpack it first")
                inner = PurePosixPath(member.filename.replace("\\", "/"))
                if not inner.name.startswith("."):
                    with archive.open(member) as packed:
                        self.add(packed, inner.name, str(inner.parent))
        if not (files := naturally(path for folder in self._folder.iterdir() for path in listing(folder))):
            held = ", ".join(member.filename for member in members[:5]) or "nothing"
            raise InputError(f"it is an archive with no files of spectra: it holds {held:.200}")
        return files
