"""Every reader gives the same spectra for the same data, and refuses a damaged file with an InputError."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import sample_files
from public_data import public
from sample_files import AXIS, COORDS, Y

from ossmf import InputError, read_spectra
from ossmf.files.reading import open_spectra

# When one of these is truncated, the error is a different one.
TRUNCATION_NOT_NAMED = sample_files.envi, sample_files.ripple, sample_files.witec_text, sample_files.blocks_text


def check_contract(path, **options):
    whole, source = read_spectra(path, **options), open_spectra(path, **options)
    count, bands = whole.values.shape
    assert type(whole.values) is np.ndarray and whole.values.dtype.kind == "f"
    assert (source.count, source.bands) == (count, bands) and count * bands and whole.format
    np.testing.assert_array_equal(np.concatenate([values for values, _ in source.blocks()]), whole.values)
    np.testing.assert_array_equal(source.read(count // 3, count // 2), whole.values[count // 3 : count // 2])
    assert whole.axis is None or (whole.axis.shape == (bands,) and np.isfinite(whole.axis).all())
    assert (count, len(whole.coord_names)) == ((count, 0) if whole.coords is None else whole.coords.shape)
    assert whole.labels is None or len(whole.labels) == count
    assert whole.grid is None or np.prod(whole.grid) == count
    return whole


@pytest.mark.parametrize("write", [*sample_files.FILE_WRITERS, sample_files.single_files])
def test_every_form_gives_the_same_spectra(write, tmp_path):
    path = write(tmp_path)
    result = check_contract(path)
    np.testing.assert_array_equal(result.values, Y)
    np.testing.assert_array_equal(result.axis, None if write is sample_files.npy else AXIS)
    if write in sample_files.MAP_WRITERS:
        np.testing.assert_array_equal(result.coords, COORDS)
        assert result.grid == (sample_files.ROWS, sample_files.COLUMNS)
    part = check_contract(path, band_range=(3, 9) if write is sample_files.npy else (AXIS[3], AXIS[9]))
    np.testing.assert_array_equal(part.values, Y[:, 3:10])


@pytest.mark.parametrize(
    ("name", "shape", "ends", "missing"),
    [
        ("horiba_labspec_map.txt", (398, 616), (50, 3500), 0),
        ("horiba_labspec_series.txt", (168, 1024), (12.55, 1726.5), 0),
        ("renishaw_chondro_first35.txt", (35, 1272), (1802.15, 601.62), 7),
        ("renishaw_map_spikes.wdf", (225, 1015), (1805.84, 715.45), 0),
        ("witec_map.txt", (25, 1024), (87.74, 2821.31), 0),
        ("oceanview.txt", (1, 2389), (187.92, 2116.5), 0),
        ("envi_bil_emit", (100, 285), (381.0, 2492.92), 4100),
        ("envi_bil_emit.hdr", (100, 285), (381.0, 2492.92), 4100),
        ("envi_bsq_agilent.dat", (64, 9), (1990.18, 2113.60), 0),
        ("lc_diode_array.spc", (350, 181), (190, 370), 0),
        ("kaiser_raman.spc", (1, 1340), (1, 1340), 0),
        ("tannic_acid_raman.jdx", (1, 1949), (100.595, 2854.713), 0),
        ("als2004_v5.mat", (204, 96), None, 0),
        ("bundles_v73.mat", (50, 144), None, 0),
    ],
)
def test_files_from_instruments(name, shape, ends, missing):
    result = check_contract(public(f"files/{name}"))
    assert (result.values.shape, np.isnan(result.values).sum()) == (shape, missing)
    assert result.axis is None if ends is None else result.axis[[0, -1]] == pytest.approx(ends, abs=0.01)


@pytest.mark.parametrize("name", sample_files.SINGLE_SPECTRUM_WRITERS)
def test_a_file_of_one_spectrum_is_read_under_any_name(name, tmp_path):
    for path in tmp_path / name, tmp_path / "renamed":
        result = check_contract(sample_files.SINGLE_SPECTRUM_WRITERS[name](path, Y[0]))
        np.testing.assert_array_equal(result.values, Y[:1])
        np.testing.assert_allclose(result.axis, AXIS, atol=1e-3)


@pytest.mark.parametrize("write", [write for write in sample_files.FILE_WRITERS if write not in TRUNCATION_NOT_NAMED])
def test_a_truncated_file_is_refused(write, tmp_path):
    path = write(tmp_path)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 5 // 9 | 1])
    with pytest.raises(InputError, match=r"truncated|cut short"):
        read_spectra(path)


@pytest.mark.parametrize(
    ("write", "library"),
    [(sample_files.hdf5, "h5py"), (sample_files.xlsx, "openpyxl"), (sample_files.tiff, "tifffile")],
)
def test_a_missing_library_gives_its_install_command(write, library, tmp_path, monkeypatch):
    path = write(tmp_path)
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(InputError, match=f"pip install {library}"):
        read_spectra(path)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"orient": "rows"}, "no option 'orient'"),
        ({"orientation": "up"}, "--orientation"),
        ({"encoding": "rot13"}, "--encoding"),
        ({"delimiter": "ab"}, "--delimiter"),
        ({"band_range": 5}, "two numbers"),
        ({"band_range": (1, 2)}, "axis runs from 1800.5"),
        ({"coord_columns": 99}, "leaves none"),
    ],
)
def test_a_bad_option_is_named(options, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        read_spectra(sample_files.rows_text(tmp_path), **options)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux caps memory")
@pytest.mark.parametrize("copies", [15, pytest.param(150, marks=pytest.mark.slow)])
def test_damage_gives_spectra_or_an_input_error(copies, tmp_path):
    here = Path(__file__).parent
    command = [sys.executable, here / "read_damaged_copies.py", tmp_path, str(copies), str(copies)]
    done = subprocess.run(command, env=os.environ | {"PYTHONPATH": str(here.parent)}, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-30:] + done.stderr
