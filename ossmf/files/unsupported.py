"""Recognize the formats that ossmf does not read, and say what each is and what to do instead."""

import re
from pathlib import Path

_EXPORT_AS_TEXT = "export it as text"
_UNPACK_FIRST = "unpack it first"
_AVASOFT_FILE = "a binary file of AvaSoft", "convert it there to ASCII"

# In each of these tables, a value says what the file is and what the user can do.
_BY_SIGNATURE = {
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|BM.{4}\0\0\0\0|RIFF.{4}WEBP": ("a picture", "name the file of spectra instead"),
    rb"%PDF-": ("a PDF document", "name the file of spectra instead"),
    rb"NGSNextGen": ("a file of Horiba's LabSpec 5", "save it there as text or SPC"),
    rb"LabSpec6(?=.*\0)": ("a file of Horiba's LabSpec 6", "save it there as text or XML"),
    rb"Andor Technology|Oriel Instruments": ("an Andor SIF file", "export it from Solis as ASCII"),
    rb"[\0-\x1f]Varian ": ("a file of Agilent's Cary software", "save it there as a spreadsheet (.csv)"),
    rb"AVS\d\d(?=.*\0)": _AVASOFT_FILE,
    rb"AAMVHFSS": ("a map of Bruker's Esprit", "export it there as Ripple (.raw and .rpl)"),
    rb"\0\0\0[\x03\x04].{4,8}\0\0\0\x01": ("a file of Gatan's DigitalMicrograph", "export it there as EMSA or TIFF"),
    rb"Gwyddion Simple Field": ("a Gwyddion image", "export the spectra from neaSCAN as text"),
    rb"Row\tColumn\tRun\tChannel": ("neaSCAN's interferograms", "export the spectra there as text"),
    rb"GWYP": ("a file of Gwyddion", "export the spectra there as text"),
    rb"SIMPLE  =": ("a FITS file", "convert it to ENVI, HDF5 or .npy"),
    rb"L~S |SPECMAN": ("a file of JASCO's Spectra Manager", "export it there as text or JCAMP-DX"),
    rb"PEPE(?=.*\0)": ("a kind of PerkinElmer file other than SP and FSM", _EXPORT_AS_TEXT),
    rb"\x0e\x03\x13\x01": ("an HDF4 file", "convert it to HDF5"),
    rb"CDF\x05": ("a netCDF file of the 64-bit data kind", "convert it to netCDF 4"),
    rb"PAR1|ARROW1": ("a Parquet or Arrow table", "save it as .csv or .npz"),
    rb"RD[ABX][23]\n|[ABX]\n\0\0\0[\x02\x03]": ("a file of R", "write the spectra from R with write.csv"),
    rb"\x80[\x02-\x05][\x95c(\]}]": ("a Python pickle, which could run any code", "save it as .npz"),
    rb"SQLite format 3": ("an SQLite database", _EXPORT_AS_TEXT),
    rb"CPYA ": ("an Origin project", "export the worksheet as text"),
    rb"7z\xbc\xaf|Rar!|\x28\xb5\x2f\xfd|.{257}ustar": ("a kind of archive that is not opened", _UNPACK_FIRST),
    rb"(?i)\W{0,8}<(!doctype html|html)": ("an HTML page", "download the file itself"),
    rb".{0,300}<XmlMain": ("XML of Princeton's TriVista", "export it there as text"),
    rb".{0,300}<TRTSpectrum": ("XML of Bruker's Esprit", "export it there as EMSA (.msa)"),
    rb"\W{0,8}<\?xml": ("XML, which is no table", _EXPORT_AS_TEXT),
    rb"version https://git-lfs": ("a pointer of Git LFS, and not the file", "fetch that with `git lfs pull`"),
}
# Text that begins like this may also be settings above a table, and is then read.
_BY_MARKUP = {
    rb"\W{0,8}<[A-Za-z][\w:.-]*( [^<>]*=[^<>]*)?>\s*<": ("XML, which is no table", _EXPORT_AS_TEXT),
    rb"(\xef\xbb\xbf)?\s*(\{\s*\"|\[\s*[\[{])": ("JSON, which is no table", "save the spectra as .csv or .npz"),
}
_MOSAIC_PART = "a part of an Agilent mosaic", "name its .dmt file instead"
# These apply to binary files alone, since text is exported under any name.
_BY_SUFFIX = {
    (".xls",): ("an old Excel workbook", "save it as .xlsx or text"),
    (".xlsx",): ("an encrypted workbook", "save it without a password"),
    (".l6s", ".l6m", ".ngs", ".ngc"): ("a file of Horiba's LabSpec", "save it there as text or XML"),
    (".jws", ".jwb", ".jwa"): ("a file of JASCO's Spectra Manager", "export it there as text or JCAMP-DX"),
    (".ispd", ".vspd", ".smf", ".lcd"): ("a file of Shimadzu's software", "export it there as text"),
    (".spc",): (
        "not a Galactic SPC file, but of Shimadzu, EDAX or another maker with the same extension",
        _EXPORT_AS_TEXT,
    ),
    (".spd",): ("a map of EDAX's software", "export it there as HDF5"),
    (".wxd",): ("a file of Renishaw's WiRE 3", "save it in WiRE as .wdf or text"),
    (".map",): ("a map of OMNIC", "export it there as ENVI, or split it into .spa files"),
    (".dmd", ".dms"): _MOSAIC_PART,
    (".seq", ".drd"): ("Agilent's interferograms, and not spectra", "name the .dat or .dmt file instead"),
    (".ibw", ".pxp"): ("a file of Igor Pro", "save the wave as delimited text or HDF5"),
    (".pts",): ("a map of JEOL's Analysis Station", "export it there as Ripple or EMSA"),
    (".ch", ".uv", ".ms"): ("a file of Agilent's ChemStation", "export the spectra there as .csv"),
    (".raw8", ".rfl8", ".trm8", ".abs8", ".irr8", ".roh", ".trm", ".abs"): _AVASOFT_FILE,
}


def refusal_for(path: Path, start: bytes) -> str | None:
    """Return why a file that begins with `start` is not read, or None if it is of no format in these tables."""
    refusal = next((entry for signature, entry in _BY_SIGNATURE.items() if re.match(signature, start, re.DOTALL)), None)
    markup = next((entry for signature, entry in _BY_MARKUP.items() if re.match(signature, start)), None)
    if not refusal and markup and not _ends_in_table(path):
        refusal = markup
    if not refusal and is_binary(start):
        refusal = next((entry for suffixes, entry in _BY_SUFFIX.items() if path.suffix.lower() in suffixes), None)
    if not refusal and start.startswith(b"\xd0\xcf\x11\xe0"):
        refusal = "an old .xls workbook, an encrypted one or a vendor's format", "save it as .xlsx or text"
    if not refusal and path.suffix.lower() == ".dat" and is_binary(start):
        headers = [path.with_suffix(suffix).name.lower() for suffix in (".bsp", ".dmt")]
        if header := next((other for other in path.parent.iterdir() if other.name.lower() in headers), None):
            return f"it is a part of an Agilent image: name {header.name} instead"
    if refusal and path.suffix.lower() == ".seq" and path.with_suffix(".dat").exists():
        return f"it is {refusal[0]}: name {path.with_suffix('.dat').name} instead"
    return refusal and f"it is {refusal[0]}: {refusal[1]}"


def _ends_in_table(path: Path) -> bool:
    """Return whether complete markup stands above other lines. Markup that was cut short leaves a part open."""
    with path.open("rb") as file:
        start = file.read(2**16)
    if root := re.match(rb"\W{0,8}<([\w:.-]+)", start):
        _, end, rest = start.partition(b"</" + root[1] + b">")
    else:
        head, end, rest = start.rpartition(b"}" if b"}" in start else b"]")
        if len(re.findall(rb"[\[{]", head)) != len(re.findall(rb"[\]}]", head + end)):
            return False
    return bool(end) and rest.count(b"\n") > 3 and not re.search(rb"[<{]|^\s*[\[,]", rest)


def is_binary(start: bytes) -> bool:
    """Return whether the first bytes of a file are not text.

    Text may be padded with runs of NULs, but has hardly any other control codes, and no NULs scattered about.
    """
    control_codes = len(re.findall(rb"[\x01-\x08\x0e-\x19\x1c-\x1f]", start))
    nul_runs = len(re.findall(rb"\0+", start))
    nonzero_bytes = len(start) - start.count(0)
    return control_codes + nul_runs > 4 + nonzero_bytes / 60 or nonzero_bytes < len(start) / 20
