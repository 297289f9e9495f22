"""Writers of the same small set of spectra in every form that is read. Each returns the path to open."""

import struct

import h5py
import numpy as np
import openpyxl
import scipy.io
from data import mixtures

ROWS, COLUMNS, BANDS = 4, 6, 40
Y = np.round(mixtures(ROWS * COLUMNS, bands=BANDS)[0] * 1024) / 8  # exact in every format
AXIS = 1800.5 - 12.25 * np.arange(BANDS)
PLACES = np.array([(x, y) for y in range(ROWS) for x in range(COLUMNS)], float)
CUBE = Y.reshape(ROWS, COLUMNS, BANDS)
ENVI_TYPES = {"i2": 2, "f4": 4, "f8": 5}


def lines(rows, delimiter=","):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)


def put(path, content, encoding="utf-8"):
    path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
    return path


def rows_text(folder):
    rows = [["x", "y", *AXIS], *np.c_[PLACES, Y]]
    return put(folder / "rows.CSV", "# a map\n" + lines(rows))


def columns_text(folder):
    rows = [["Wavenumber", *(f"s{i}" for i in range(len(Y)))], *np.c_[AXIS, Y.T]]
    return put(folder / "columns.txt", lines(rows, ";").replace(".", ","), "utf-16")


def long_text(folder):
    rows = [
        (*place, x, y) for place, spectrum in zip(PLACES, Y, strict=True) for x, y in zip(AXIS, spectrum, strict=True)
    ]
    return put(folder / "long.txt", "#X\t\t#Y\t\t#Wave\t\t#Intensity\r\n" + lines(rows, "\t"))


def xlsx(folder, **sheets):
    book = openpyxl.Workbook()
    book.active.append(["Operator", "Ada"])
    for title, rows in (sheets or {"map": [["A map"], [], ["x", "y", *AXIS], *np.c_[PLACES, Y].tolist()]}).items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(folder / "book.xlsx")
    return folder / "book.xlsx"


def envi(folder, interleave="bil", dtype="<f4", extra="", cube=CUBE):
    stored = cube.transpose({"bip": (0, 1, 2), "bil": (0, 2, 1), "bsq": (2, 0, 1)}[interleave]).astype(dtype)
    header = (
        f"ENVI\nsamples = {COLUMNS}\nlines   = {ROWS}\nBands = {BANDS}\nheader offset = 7\n"
        f"data type = {ENVI_TYPES[dtype[1:]]}\ninterleave = {interleave}\n"
        f"byte order = {'<>'.index(dtype[0])}\nwavelength = {{\n{', '.join(map(str, AXIS))}\n}}\n{extra}"
    )
    put(folder / "cube.img", bytes(7) + stored.tobytes())
    return put(folder / "cube.hdr", header)


def npy(folder):
    np.save(folder / "cube.npy", np.asfortranarray(CUBE))
    return folder / "cube.npy"


def npz(folder):
    np.savez_compressed(folder / "scan.npz", Y=Y, axis=AXIS, shape=[ROWS, COLUMNS])
    return folder / "scan.npz"


def matlab5(folder, compressed=False):
    scan = {"data": Y.T, "wavenumber": AXIS, "operator": "Ada", "history": np.array([[1, "two"]], object)}
    scipy.io.savemat(folder / "v5.mat", {"scan": scan, "ok": True}, do_compression=compressed)
    return folder / "v5.mat"


def matlab7(folder):
    return matlab5(folder, compressed=True)


def matlab73(folder):
    with h5py.File(folder / "v73.mat", "w", userblock_size=512) as file:
        file["cube"], file["wl"] = CUBE.T, AXIS[:, None]
    with (folder / "v73.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    return folder / "v73.mat"


def hdf5(folder):
    with h5py.File(folder / "scan.h5", "w") as file:
        file.create_dataset("entry/counts", data=CUBE.transpose(2, 0, 1), compression="gzip")
        file["entry/raman_shift"] = AXIS
    return folder / "scan.h5"


def wdf(folder, planned=ROWS * COLUMNS):
    def block(name, body):
        return struct.pack("<4sIQ", name, 0, 16 + len(body)) + body

    def padded(values, dtype):
        return np.concatenate([values, np.zeros((planned - len(Y), *values.shape[1:]))]).astype(dtype).tobytes()

    header = (bytes(44) + struct.pack("<IQQIIII", BANDS, planned, len(Y), 1, 1, BANDS, 2)).ljust(496, b"\0")
    origins = [struct.pack("<II16s", 3 + i, 5, b"XY"[i : i + 1]) + padded(PLACES[:, i], "<f8") for i in (0, 1)]
    blocks = {
        b"WDF1": header,
        b"DATA": padded(Y, "<f4"),
        b"XLST": struct.pack("<II", 1, 1) + AXIS.astype("<f4").tobytes(),
        b"ORGN": struct.pack("<I", 2) + b"".join(origins),
    }
    return put(folder / "map.wdf", b"".join(block(*item) for item in blocks.items()))


def spc(folder, endian="<", floats=False):
    exponent, version = -128 if floats else 12, b"K" if endian == "<" else b"L"
    content = struct.pack(endian + "BcxbIddIB", 0x84, version, exponent, BANDS, 0, 0, len(Y), 13).ljust(512, b"\0")
    content += AXIS.astype(endian + "f4").tobytes()
    for index, spectrum in enumerate(Y):
        content += struct.pack(endian + "xbHff20x", exponent, index, 2.0 * index, 2.0 * index + 2)
        content += (spectrum.astype(endian + "f4") if floats else (spectrum * 2**20).astype(endian + "i4")).tobytes()
    return put(folder / "series.SPC", content)


def old_spc(folder):
    content = struct.pack("<Bchfff", 0x04, b"M", 12, BANDS, AXIS[0], AXIS[-1]).ljust(224, b"\0")
    for spectrum in (Y * 2**20).astype(int).tolist():
        content += struct.pack("<xb30x", 12) + b"".join(struct.pack("<hH", *divmod(value, 2**16)) for value in spectrum)
    return put(folder / "old.spc", content)


def jcamp(folder):
    text = "##TITLE=all\n##JCAMP-DX=5.01\n##DATA TYPE=LINK\n"
    for index, spectrum in enumerate((Y * 8).astype(int)):
        text += f"##TITLE=s{index}\n##FIRSTX={AXIS[0]}\n##LASTX={AXIS[-1]}\n##NPOINTS={BANDS}\n##YFACTOR=0.125\n"
        text += "##XYDATA=(X++(Y..Y))\n" + lines(([AXIS[i], *spectrum[i : i + 8]] for i in range(0, BANDS, 8)), " ")
        text += "##END=\n"
    return put(folder / "all.jdx", text + "##END=\n")


def single_files(folder):
    for index, spectrum in enumerate(Y):
        put(folder / f"scan{index}.txt", "Integration time: 1\n" + lines(np.c_[AXIS, spectrum], "\t"))
    return folder


MAPS = [rows_text, long_text, xlsx, envi, npy, npz, matlab73, hdf5, wdf]
FILES = [*MAPS, columns_text, matlab5, matlab7, spc, old_spc, jcamp]
