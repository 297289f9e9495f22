"""Read compressed files and zip archives, by unpacking them into a temporary folder."""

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
from ossmf.files.source_operations import description_of, source_from_array
from ossmf.files.spectra import Source
from ossmf.files.tables import xlsx

from .folders import list_spectra_files, open_joined_files, sort_naturally

# Text of spectra shrinks by 3 to 10 times, and that of sparse counts by up to about 200.
MAX_COMPRESSION_RATIO = 300
# An archive may unpack to the base plus `MAX_COMPRESSION_RATIO` times its own size, but never beyond the maximum.
BASE_UNPACKED_BYTES = 2**25
MAX_UNPACKED_BYTES = 2**31
MAX_MEMBERS = 20_000

_OPENERS: dict[bytes, Callable[[Path], Any]] = {b"\x1f\x8b": gzip.open, b"BZ": bz2.open, b"\xfd7": lzma.open}
_ARCHIVE_SIGNATURE = re.compile(rb"PK\x03\x04|\x1f\x8b\x08|BZh[1-9]1AY|\xfd7zXZ")
# A zip with one of these members is a document, and not an archive of spectra.
_DOCUMENTS_BY_MEMBER = {
    "OOISignatures.xml": "a processed spectrum of Ocean's SpectraSuite: save it there as tab-delimited text",
    "mimetype": "an OpenDocument file: save it as .xlsx or text",
    "word/document.xml": "a Word document: name the file of spectra instead",
    "xl/workbook.bin": "a binary workbook: save it as .xlsx",
}


def read(path: Path, options: ReadOptions) -> Source:
    with path.open("rb") as file:
        opener = _OPENERS.get(file.read(2))
    if not opener:
        with zipfile.ZipFile(path) as archive:
            names = archive.namelist()
        if reason := next((text for member, text in _DOCUMENTS_BY_MEMBER.items() if member in names), None):
            raise InputError(f"it is {reason}")
        if "[Content_Types].xml" in names:
            return xlsx.read(path, options)
        if path.suffix.lower() == ".npz" or all(name.endswith(".npy") for name in names):
            return npy.read_npz(path, options)
    with tempfile.TemporaryDirectory(prefix="ossmf-", ignore_cleanup_errors=True) as folder:
        unpacker = _Unpacker(Path(folder), size=path.stat().st_size)
        if opener:
            with opener(path) as packed:
                files = [unpacker.unpack_member(packed, path.stem if _has_compression_suffix(path) else path.name)]
        else:
            files = unpacker.unpack_zip(path)
        try:
            source = open_joined_files(files, replace(options, band_range=None), label_single_file=False)
            return source_from_array(source.read(0, source.count), **description_of(source))
        except InputError as error:
            # The temporary folder means nothing to the user, so it is removed from the message.
            reason = re.sub(rf"{re.escape(folder)}[/\\]in [^/\\]*[/\\]", "", str(error))
            raise InputError(reason.removeprefix(f"cannot read {files[0].name}: " if opener else "")) from None


def _has_compression_suffix(path: Path) -> bool:
    return path.suffix.lower() in (".gz", ".gzip", ".bz2", ".xz")


def _safe_name(name: str) -> str:
    """Return the name without the characters that Windows forbids, or that could lead into another folder."""
    return re.sub(r'[\\/:*?"<>|\x00-\x1f]', "_", name)[-200:].strip(". ") or "_"


class _Unpacker:
    """Unpacks the members of an archive of `size` bytes into a folder, up to a limit on their total size."""

    def __init__(self, folder: Path, *, size: int) -> None:
        self._folder = folder
        self._limit = self._bytes_left = min(BASE_UNPACKED_BYTES + MAX_COMPRESSION_RATIO * size, MAX_UNPACKED_BYTES)

    def unpack_member(self, packed: IO[bytes], name: str, folder: str = "") -> Path:
        """Unpack one member, and return its path.

        The member's folders are flattened into one, so that no name leads out of the temporary folder.
        """
        path = self._folder / f"in {_safe_name(folder)}" / _safe_name(name)
        path.parent.mkdir(exist_ok=True)
        if path.exists():
            raise InputError(f"it holds several files named {path.name}: unpack it, and choose among them")
        with path.open("xb") as file:
            while data := packed.read(2**20):
                if not file.tell() and _ARCHIVE_SIGNATURE.match(data) and path.suffix.lower() not in (".npz", ".xlsx"):
                    raise InputError("it holds another archive: unpack it first")
                self._bytes_left -= file.write(data)
                if self._bytes_left < 0:
                    limit_text = f"{self._limit / 2**20:,.0f} MB, the limit for its size"
                    raise InputError(f"it unpacks to more than {limit_text}: if that is right, unpack it first")
        return path

    def unpack_zip(self, path: Path) -> list[Path]:
        """Unpack a zip, and return its files of spectra in natural order, folder by folder."""
        with zipfile.ZipFile(path) as archive:
            members = [member for member in archive.infolist() if not member.is_dir()]
            if len(members) > MAX_MEMBERS:
                raise InputError(f"it holds more than {MAX_MEMBERS} files: unpack it first")
            for member in members:
                if member.flag_bits & 1:
                    raise InputError("it is encrypted: unpack it first")
                member_path = PurePosixPath(member.filename.replace("\\", "/"))
                if not member_path.name.startswith("."):
                    with archive.open(member) as packed:
                        self.unpack_member(packed, member_path.name, str(member_path.parent))
        files = sort_naturally(path for folder in self._folder.iterdir() for path in list_spectra_files(folder))
        if not files:
            contents = ", ".join(member.filename for member in members[:5]) or "nothing"
            raise InputError(f"it is an archive with no files of spectra: it holds {contents:.200}")
        return files
