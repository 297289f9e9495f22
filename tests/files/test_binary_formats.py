"""The particulars of each binary format are read, and the values agree with those of other libraries."""

import struct
import tracemalloc

import h5py
import jcamp
import numpy as np
import pytest
import renishawWiRE
import sample_files
import scipy.io
import spectral
from public_data import public
from sample_files import AXIS, BANDS, COORDS, CUBE, Y, write_file

from ossmf import InputError, read_spectra
from ossmf.files.formats import cubes
from ossmf.files.reading import open_spectra


@pytest.mark.parametrize("tile_bytes", [1, 700, 2500, 2**20])
@pytest.mark.parametrize("dtype", ["<f4", ">f8", ">i2"])
@pytest.mark.parametrize("interleave", ["bil", "bip", "bsq"])
def test_envi_in_every_layout_and_tiling(interleave, dtype, tile_bytes, tmp_path, monkeypatch):
    monkeypatch.setattr(cubes, "TILE_BYTES", tile_bytes)
    source = open_spectra(sample_files.envi(tmp_path, interleave, dtype, cube=8 * CUBE).with_suffix(".img"))
    np.testing.assert_array_equal(np.concatenate([source.read(at, at + 5) for at in range(0, len(Y), 5)]), 8 * Y)


def test_envi_bad_bands_no_data_and_map(tmp_path):
    cube, expected = CUBE.copy(), Y.copy()
    cube[0, 1], expected[1], expected[:, 0] = -9999.9, np.nan, np.nan
    extra = f"data ignore value = -9999.9\nbbl = {{0{', 1' * (BANDS - 1)}}}\nmap info = {{UTM, 1,\n 1}}\n"
    result = read_spectra(sample_files.envi(tmp_path, extra=extra, cube=cube))
    np.testing.assert_array_equal(result.values, expected)
    assert result.envi == {"map info": "{UTM, 1,\n 1}"} and "1 of 40 bands as bad" in result.notes[0]


@pytest.mark.parametrize(
    ("extra", "cause"),
    [
        ("lines = 99999999999999", "truncated"),
        ("data type = 6", "real"),
        ("bbl = {1, 0}", "2 values"),
        ("a = {", "never"),
    ],
)
def test_a_wrong_envi_header_is_named(extra, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        read_spectra(sample_files.envi(tmp_path, extra=extra))


@pytest.mark.parametrize("form", ["C.npy", "F.npy", "C.npz", "C.h5"])
def test_blocks_take_far_less_memory_than_the_file(form, tmp_path, monkeypatch):
    for module in "cubes", "named_arrays.npy":
        monkeypatch.setattr(f"ossmf.files.formats.{module}.TILE_BYTES", 2**19)
    monkeypatch.setattr("ossmf.files.spectra.BLOCK_VALUES", 2**15)
    cube, path = np.random.default_rng(0).random((100, 100, 200)).copy(form[0]), tmp_path / form
    if path.suffix == ".h5":
        with h5py.File(path, "w") as file:
            file["cube"] = cube
    else:
        (np.save if path.suffix == ".npy" else np.savez)(path, cube)
    tracemalloc.start()
    try:
        total = sum(values.sum() for values, _ in open_spectra(path).blocks())
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert total == pytest.approx(cube.sum()) and peak < cube.nbytes / 4


def test_absurd_sizes_are_refused(tmp_path):
    with (tmp_path / "a.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<f8", "fortran_order": False, "shape": (10**12, 9)})
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("cube", (10**6, 10**6, 9), "f4", chunks=(1, 1, 9))
    write_file(tmp_path / "a.jdx", "##NPOINTS=1e12\n##XYDATA=(X++(Y..Y))\n1 As99999999999\n##END=\n")
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match=r"header is wrong|more than"):
            open_spectra(path)


def test_objects_are_never_unpickled(tmp_path):
    np.save(tmp_path / "a.npy", Y.astype(object))
    np.savez(tmp_path / "a.npz", Y=Y.astype(object))
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match="real numbers"):
            read_spectra(path)


def test_several_variables_need_a_choice(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"raw": 2 * Y, "scan": {"corrected": Y}})
    for options in {}, {"variable": "absent"}:
        with pytest.raises(InputError, match=r"raw \(24 x 40\)") as refused:
            read_spectra(tmp_path / "a.mat", **options)
        assert "--variable" in str(refused.value)
    np.testing.assert_array_equal(read_spectra(tmp_path / "a.mat", variable="scan.corrected").values, Y)


def test_matlab_spectra_in_columns(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"V": Y.T})
    with pytest.raises(InputError, match="--orientation"):
        read_spectra(tmp_path / "a.mat")
    scipy.io.savemat(tmp_path / "a.mat", {"V": Y.T, "nRow": 6, "nCol": 4})
    result = read_spectra(tmp_path / "a.mat")
    np.testing.assert_array_equal(result.values, Y)
    np.testing.assert_array_equal(result.coords, COORDS[:, ::-1])


def test_an_interrupted_wdf_scan(tmp_path):
    result = read_spectra(sample_files.wdf(tmp_path, planned=36))
    np.testing.assert_array_equal(np.c_[result.coords, result.values], np.c_[COORDS, Y])
    assert "after 24 of 36" in result.notes[0]


def test_a_wdf_block_of_no_size_ends_the_chain(tmp_path):
    path = sample_files.wdf(tmp_path)
    np.testing.assert_array_equal(
        read_spectra(write_file(path, path.read_bytes() + struct.pack("<4s12x", b"TEXT"))).values, Y
    )


@pytest.mark.parametrize("floats", [False, True])
def test_big_endian_spc(floats, tmp_path):
    result = read_spectra(sample_files.spc(tmp_path, ">", floats))
    np.testing.assert_array_equal(np.c_[result.coords, result.values], np.c_[2 * np.arange(len(Y)), Y])
    np.testing.assert_array_equal(result.axis, AXIS)


@pytest.mark.parametrize(
    "data", ["1 1 2 3 3 2\n6 1 0 -1 -2 -3", "1+1+2+3+3+2+1+0-1-2-3", "1ABCCBA@abc", "1AJT%j\n5BjW\n10c"]
)
def test_jcamp_compression(data, tmp_path):
    text = "##TITLE=t\n##FIRSTX=1\n##LASTX=10\n##NPOINTS=10\n##XYDATA=(X++(Y..Y))\n{}\n##END=\n"
    assert read_spectra(write_file(tmp_path / "a.dx", text.format(data))).values.tolist() == [
        [1, 2, 3, 3, 2, 1, 0, -1, -2, -3]
    ]
    with pytest.raises(InputError, match=r"line 7 .* check value"):
        read_spectra(write_file(tmp_path / "a.dx", text.format("1AJT%j\n5CjW")))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("name", "other"),
    [
        ("envi_bil_emit.hdr", lambda path: spectral.envi.open(path).open_memmap()),
        ("envi_bsq_agilent.hdr", lambda path: spectral.envi.open(path).open_memmap()),
        ("renishaw_map_spikes.wdf", lambda path: renishawWiRE.WDFReader(path).spectra),
        ("tannic_acid_raman.jdx", lambda path: jcamp.readfile(path)["y"]),
        ("als2004_v5.mat", lambda path: scipy.io.loadmat(path)["MATRIX"]),
    ],
)
def test_other_readers_agree(name, other):
    values = read_spectra(public(f"files/{name}")).values
    known = np.isfinite(values)
    np.testing.assert_array_equal(values[known], other(str(public(f"files/{name}"))).reshape(values.shape)[known])
