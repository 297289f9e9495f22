"""Write the same small set of spectra in every form that is read. Each writer returns the path to open."""

import bz2
import gzip
import lzma
import struct
import zipfile

import h5py
import numpy as np
import openpyxl
import scipy.io
import tifffile
from synthetic_spectra import mixtures

ROWS, COLUMNS, BANDS = 4, 6, 40
# These values are exact in every format.
Y = np.round(mixtures(ROWS * COLUMNS, bands=BANDS)[0] * 1024) / 8
AXIS = 1800.5 - 12.25 * np.arange(BANDS)
COORDS = np.array([(x, y) for y in range(ROWS) for x in range(COLUMNS)], float)
CUBE = Y.reshape(ROWS, COLUMNS, BANDS)
ENVI_TYPES = {"i2": 2, "f4": 4, "f8": 5}


def as_text(rows, delimiter=","):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)


def write_file(path, content, encoding="utf-8"):
    path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
    return path


def rows_text(folder):
    rows = [["x", "y", *AXIS], *np.c_[COORDS, Y]]
    return write_file(folder / "rows.CSV", "# a map\n" + as_text(rows))


def columns_text(folder):
    rows = [["Wavenumber", *(f"s{i}" for i in range(len(Y)))], *np.c_[AXIS, Y.T]]
    return write_file(folder / "columns.txt", as_text(rows, ";").replace(".", ","), "utf-16")


def long_text(folder):
    rows = [
        (*place, x, y) for place, spectrum in zip(COORDS, Y, strict=True) for x, y in zip(AXIS, spectrum, strict=True)
    ]
    return write_file(folder / "long.txt", "#X\t\t#Y\t\t#Wave\t\t#Intensity\r\n" + as_text(rows, "\t"))


def xlsx(folder, **sheets):
    book = openpyxl.Workbook()
    book.active.append(["Operator", "Ada"])
    for title, rows in (sheets or {"map": [["A map"], [], ["x", "y", *AXIS], *np.c_[COORDS, Y].tolist()]}).items():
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
    write_file(folder / "cube.img", bytes(7) + stored.tobytes())
    return write_file(folder / "cube.hdr", header)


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
    origins = [struct.pack("<II16s", 3 + i, 5, b"XY"[i : i + 1]) + padded(COORDS[:, i], "<f8") for i in (0, 1)]
    blocks = {
        b"WDF1": header,
        b"DATA": padded(Y, "<f4"),
        b"XLST": struct.pack("<II", 1, 1) + AXIS.astype("<f4").tobytes(),
        b"ORGN": struct.pack("<I", 2) + b"".join(origins),
    }
    return write_file(folder / "map.wdf", b"".join(block(*item) for item in blocks.items()))


def spc(folder, endian="<", floats=False):
    exponent, version = -128 if floats else 12, b"K" if endian == "<" else b"L"
    content = struct.pack(endian + "BcxbIddIB", 0x84, version, exponent, BANDS, 0, 0, len(Y), 13).ljust(512, b"\0")
    content += AXIS.astype(endian + "f4").tobytes()
    for index, spectrum in enumerate(Y):
        content += struct.pack(endian + "xbHff20x", exponent, index, 2.0 * index, 2.0 * index + 2)
        content += (spectrum.astype(endian + "f4") if floats else (spectrum * 2**20).astype(endian + "i4")).tobytes()
    return write_file(folder / "series.SPC", content)


def old_spc(folder):
    content = struct.pack("<Bchfff", 0x04, b"M", 12, BANDS, AXIS[0], AXIS[-1]).ljust(224, b"\0")
    for spectrum in (Y * 2**20).astype(int).tolist():
        content += struct.pack("<xb30x", 12) + b"".join(struct.pack("<hH", *divmod(value, 2**16)) for value in spectrum)
    return write_file(folder / "old.spc", content)


def jcamp(folder):
    text = "##TITLE=all\n##JCAMP-DX=5.01\n##DATA TYPE=LINK\n"
    for index, spectrum in enumerate((Y * 8).astype(int)):
        text += f"##TITLE=s{index}\n##FIRSTX={AXIS[0]}\n##LASTX={AXIS[-1]}\n##NPOINTS={BANDS}\n##YFACTOR=0.125\n"
        text += "##XYDATA=(X++(Y..Y))\n" + as_text(([AXIS[i], *spectrum[i : i + 8]] for i in range(0, BANDS, 8)), " ")
        text += "##END=\n"
    return write_file(folder / "all.jdx", text + "##END=\n")


def matlab4(folder):
    scipy.io.savemat(folder / "v4.mat", {"data": Y, "wavenumber": AXIS}, format="4")
    return folder / "v4.mat"


def dataset_object(folder):
    scales = np.empty((2, 2), object)
    scales[:] = [[np.zeros(0), ""], [AXIS, "rel. 1/cm"]]
    image = {"data": Y, "axisscale": scales, "imagesize": [COLUMNS, ROWS]}
    scipy.io.savemat(folder / "object.mat", {"image": image})
    return folder / "object.mat"


def netcdf(folder):
    with scipy.io.netcdf_file(folder / "scan.nc", "w") as file:
        for name, values in {"wn": AXIS, "y": np.arange(ROWS), "x": np.arange(COLUMNS)}.items():
            file.createDimension(name, len(values))
            file.createVariable(name, "d", (name,))[:] = values
        file.createVariable("counts", "d", ("wn", "y", "x"))[:] = CUBE.transpose(2, 0, 1)
    return folder / "scan.nc"


def hyperspy(folder):
    steps = {"y": (0, 1), "x": (0, 1), "Raman shift": (AXIS[0], AXIS[1] - AXIS[0])}
    with h5py.File(folder / "signal.hspy", "w") as file:
        signal = file.create_group("Experiments/map")
        signal["data"] = CUBE
        for index, (name, (offset, scale)) in enumerate(steps.items()):
            signal.create_group(f"axis-{index}").attrs.update(name=name, offset=offset, scale=scale, navigate=index < 2)
    return folder / "signal.hspy"


def usid(folder):
    with h5py.File(folder / "map.ptir", "w") as file:
        group = file.create_group("Measurement_000")
        group["Position_Values"], group["Spectroscopic_Values"] = COORDS, AXIS[None]
        group["Spectroscopic_Values"].attrs["units"] = np.frombuffer(b"cm-1", "S1")
        for index, (label, values) in enumerate({"Signal": Y, "Phase": -Y}.items()):
            group[f"Channel_00{index}/Raw_Data"] = values
            group[f"Channel_00{index}"].attrs["Label"] = label
    return folder / "map.ptir"


def tiff(folder):
    labels = {"Labels": [f"{value} nm" for value in AXIS]}
    tifffile.imwrite(folder / "stack.tif", CUBE.transpose(2, 0, 1).astype("f4"), imagej=True, metadata=labels)
    return folder / "stack.tif"


def ripple(folder):
    keys = {"width": COLUMNS, "height": ROWS, "depth": BANDS, "data-length": 4, "data-type": "float"}
    keys |= {"byte-order": "big-endian", "record-by": "image", "depth-origin": AXIS[0], "depth-scale": -12.25}
    write_file(folder / "cube.raw", CUBE.transpose(2, 0, 1).astype(">f4").tobytes())
    return write_file(folder / "cube.rpl", as_text([("key", "value"), *keys.items()], "\t"))


def horiba_xml(folder):
    def axis(kind, values):
        listed = " ".join(map(str, values))
        return f'<LSX><LSX ID="0x6D707974">{kind}</LSX><LSX ID="0x7D6CD4DB">{listed}</LSX></LSX>'

    axes = axis("Intens", []) + axis("Spectr", AXIS) + axis("X", range(COLUMNS)) + axis("Y", range(ROWS))
    rows = "".join(f"<LSX_Row>{' '.join(map(str, row))}</LSX_Row>\n" for row in Y)
    tree = f'<LSX_Tree><LSX ID="0x7B697861">{axes}</LSX></LSX_Tree>'
    return write_file(
        folder / "map.xml", f'<?xml version="1.0"?>\n<LSX_Data>{tree}<LSX_Matrix>{rows}</LSX_Matrix></LSX_Data>'
    )


def witec_text(folder):
    write_file(folder / "scan_Header.txt", f"SizeX = {COLUMNS}\nSizeY = {ROWS}\nXAxisUnit = rel. 1/cm\n")
    write_file(folder / "scan_X-Axis.txt", as_text(AXIS[:, None]))
    return write_file(folder / "scan_Y-Axis.txt", as_text(Y.reshape(-1, 1)))


def blocks_text(folder):
    blocks = [f"[Spectrum]\nTitle = s{index}\n" + as_text(np.c_[AXIS, row], "\t") for index, row in enumerate(Y)]
    return write_file(folder / "blocks.txt", "\n".join(blocks))


def gzipped(folder):
    return write_file(folder / "rows.csv.gz", gzip.compress(rows_text(folder).read_bytes()))


def bzipped(folder):
    return write_file(folder / "rows.csv.bz2", bz2.compress(rows_text(folder).read_bytes()))


def xzipped(folder):
    return write_file(folder / "rows.csv.xz", lzma.compress(rows_text(folder).read_bytes()))


def zipped(folder):
    header = envi(folder)
    with zipfile.ZipFile(folder / "cube.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for part in header, header.with_suffix(".img"):
            archive.write(part, f"scan/{part.name}")
    return folder / "cube.zip"


def emsa(path, spectrum):
    keys = {"FORMAT": "EMSA/MAS Spectral Data File", "NPOINTS": BANDS, "XUNITS": "eV", "DATATYPE": "Y"}
    keys |= {"XPERCHAN": -12.25, "OFFSET": AXIS[0], "SPECTRUM": ""}
    header = "".join(f"#{key:12}: {value}\n" for key, value in keys.items())
    return write_file(path, header + as_text(spectrum.reshape(-1, 5)) + "#ENDOFDATA   :\n")


def spa(path, spectrum):
    header = struct.pack("<4xIB3xB3xff", BANDS, 1, 17, AXIS[0], AXIS[-1]).ljust(400, b"\0")
    start = b"Spectral Data File\r\n".ljust(30, b"\0") + b"a title".ljust(264, b"\0") + struct.pack("<HI4x", 2, 2**31)
    entries = struct.pack("<BxII6xBxII6x", 2, 400, len(header), 3, 800, 4 * BANDS)
    return write_file(path, (start + entries).ljust(400, b"\0") + header + spectrum.astype("<f4").tobytes())


def opus(path, spectrum):
    def parameters(values):
        whole = [struct.pack("<4sHHi", key, 0, 2, value) for key, value in {b"NPT": BANDS, b"DPF": 1}.items()]
        numbers = {b"FXV": AXIS[0], b"LXV": AXIS[-1], b"CSF": 1, b"MNY": values.min(), b"MXY": values.max()}
        real = [struct.pack("<4sHHd", key, 1, 4, value) for key, value in numbers.items()]
        return b"".join([*whole, *real, struct.pack("<4sHH4s", b"DXU", 3, 2, b"WN"), b"END".ljust(8, b"\0")])

    blocks = {}
    for kind, values in {0x0407: 9 - spectrum, 0x040B: 0 * spectrum + 9, 0x100F: spectrum}.items():
        blocks |= {kind: values.astype("<f4").tobytes(), kind | 0x10: parameters(values.astype("<f4"))}
    at, entries = 24 + 12 * 20, [struct.pack("<3i", 0x3400, 3 * 20, 24)]
    for kind, block in blocks.items():
        entries.append(struct.pack("<3i", kind, len(block) // 4, at))
        at += len(block)
    header = b"\n\n\xfe\xfe" + struct.pack("<d3i", 920622, 24, 20, len(entries))
    return write_file(path, header + b"".join(entries).ljust(12 * 20, b"\0") + b"".join(blocks.values()))


def single_files(folder):
    for index, spectrum in enumerate(Y):
        write_file(folder / f"scan{index}.txt", "Integration time: 1\n" + as_text(np.c_[AXIS, spectrum], "\t"))
    return folder


ARCHIVE_WRITERS = [gzipped, bzipped, xzipped, zipped]
MAP_WRITERS = [rows_text, long_text, xlsx, envi, npy, npz, matlab73, hdf5, wdf, *ARCHIVE_WRITERS]
MAP_WRITERS += [dataset_object, netcdf, hyperspy, usid, tiff, ripple, horiba_xml, witec_text]
FILE_WRITERS = [*MAP_WRITERS, columns_text, blocks_text, matlab4, matlab5, matlab7, spc, old_spc, jcamp]
SINGLE_SPECTRUM_WRITERS = {"scan.msa": emsa, "scan.spa": spa, "scan.0": opus}
