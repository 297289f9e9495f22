"""Vendors' formats are read through other libraries, packages add formats, and archives unpack within limits."""

import gzip
import json
import os
import shutil
import subprocess
import sys
import zipfile

import numpy as np
import pytest
import sample_files
from public_data import public
from sample_files import Y, write_file
from test_reader_contract import check_contract

from ossmf import InputError, read_spectra
from ossmf.files.isolation import parent
from ossmf.files.read_options import ReadOptions

PLUGIN = """
import numpy as np
from ossmf import Format, Spectra

def read(path, options):
    values = np.frombuffer(path.read_bytes(), "u1", offset=4).reshape(2, -1)
    return Spectra(values=values, axis=[4, 5, 6], channel=options.get("channel"))

ACME = Format(name="Acme", read=read, signature=b"ACME")
"""


@pytest.mark.parametrize(
    ("name", "shape", "ends", "unit"),
    [
        ("test.0000", (1, 2567), (3998.345, 699.389), "1/cm"),
        ("BF_lo_01_soil_cal.1", (1, 1716), (3997.397, 499.675), "1/cm"),
        ("sample1.spa", (1, 1738), (3999.703, 649.904), "1/cm"),
        ("wodger.spg", (2, 5549), (5999.556, 649.904), "1/cm"),
        ("4x4_pixel_PE_image.fsm", (16, 1626), (4000, 750), "1/cm"),
        ("blut1.SPE", (10, 1023), (806.033, 1114.97), "nm"),
        ("spe_format_3.0.SPE", (1, 1340), (782.17, 1073.254), "nm"),
        ("Map.mat", (25, 1024), (636.333, 770.328), "nm"),
        ("jobinyvon_test_map_x3-y2.xml", (6, 34), (771.797, 720.924), "nm"),
        ("soil.asd", (1, 2151), (350, 2500), "nm"),
    ],
)
def test_vendors_files(name, shape, ends, unit, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = check_contract(public(f"vendor/{name}"))
    assert (result.values.shape, result.axis_unit) == (shape, unit)
    assert result.axis[[0, -1]] == pytest.approx(ends, abs=0.01)
    assert not os.listdir(tmp_path)


def test_a_series_of_gases_has_carbon_dioxide_in_its_place():
    result = read_spectra(public("vendor/TGAIR.srs"))
    assert result.axis[result.values.max(axis=0).argmax()] == pytest.approx(2360, abs=4)


def test_a_mosaic_has_the_pixel_order_of_its_makers_own_export():
    mosaic, export = (
        read_spectra(public(f"vendor/{name}")) for name in ("5_mosaic_agg1024.dmt", "5_Mosaic_agg1024.dat")
    )
    np.testing.assert_allclose(mosaic.values, export.values)


def test_a_spectrum_is_the_one_in_the_image_that_it_was_saved_from():
    image, one = (
        read_spectra(public(f"vendor/{name}")) for name in ("4x4_pixel_PE_image.fsm", "single_PE_spectrum.sp")
    )
    np.testing.assert_allclose(image.values[5], one.values[0], atol=0.01)


def test_a_project_of_unlike_spectra_names_them():
    name = "SC=+460 / LED light / Single Spectrum_004_Spec.Data 1"
    with pytest.raises(InputError) as caught:
        read_spectra(public("vendor/D_stitch_spectra_v7.wip"))
    assert repr(name) in str(caught.value).partition("picks one of")[2]
    result = read_spectra(public("vendor/D_stitch_spectra_v7.wip"), variable=name)
    assert result.axis.mean() == pytest.approx(460, abs=3)


@pytest.mark.parametrize("name", ["test.0000", "TGAIR.srs", "4x4_pixel_PE_image.fsm", "blut1.SPE", "soil.asd"])
@pytest.mark.parametrize("share", [0.5, 0.7])
def test_a_part_of_a_vendors_file_is_refused(name, share, tmp_path):
    path = shutil.copyfile(public(f"vendor/{name}"), tmp_path / name)
    os.truncate(path, int(path.stat().st_size * share))
    with pytest.raises(InputError, match=r"truncated|cut short"):
        read_spectra(path)


def test_an_opus_file_gives_its_other_channels(tmp_path):
    result = read_spectra(sample_files.opus(tmp_path / "a.0", Y[0]), channel="sample spectrum")
    np.testing.assert_array_equal(result.values, 9 - Y[:1])


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux caps memory")
@pytest.mark.parametrize(
    ("body", "cause"),
    [("while True: pass", "hangs"), ("import os; os.abort()", "crashes"), ("bytearray(2**32)", "more memory")],
)
def test_a_library_that_hangs_or_crashes_fails_only_for_that_file(body, cause, tmp_path, monkeypatch):
    write_file(tmp_path / "wild.py", f"def read(path, options):\n    {body}\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(parent, "_process", None)
    monkeypatch.setattr(parent, "BASE_SECONDS", 0.5)
    with pytest.raises(InputError, match=cause):
        parent.read_in_child("wild:read", tmp_path / "wild.py", ReadOptions(), name="Wild", libraries=())
    np.testing.assert_array_equal(read_spectra(sample_files.matlab4(tmp_path)).values, Y)
    parent._process.stop()


def test_a_package_adds_a_format(tmp_path):
    write_file(tmp_path / "acme.py", PLUGIN)
    (about := tmp_path / "acme-1.dist-info").mkdir()
    write_file(about / "METADATA", "Name: acme\nVersion: 1\n")
    write_file(about / "entry_points.txt", "[ossmf.formats]\nacme = acme:ACME\nbroken = acme:nothing\n")

    def inspect(content):
        command = [sys.executable, "-m", "ossmf", "inspect", write_file(tmp_path / "a.bin", content), "--json"]
        return subprocess.run(command, env=os.environ | {"PYTHONPATH": str(tmp_path)}, capture_output=True, text=True)

    done = inspect(b"ACME123456")
    assert [json.loads(done.stdout)[key] for key in ("format", "spectra", "bands")] == ["Acme", 2, 3]
    assert "'broken'" in done.stderr
    assert "the reader of Acme failed on it" in inspect(b"ACME123").stderr


def test_an_archive_unpacks_only_so_far(tmp_path):
    with pytest.raises(InputError, match="unpacks to more than"):
        read_spectra(write_file(tmp_path / "a.gz", gzip.compress(bytes(2**26), compresslevel=9)))


def test_an_archives_names_stay_within_it(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.write(sample_files.rows_text(tmp_path), "rows.csv")
        archive.writestr(f"../../..{tmp_path}/escaped.csv", (tmp_path / "rows.CSV").read_text())
    assert len(read_spectra(tmp_path / "a.zip").values) == 2 * len(Y)
    assert not (tmp_path / "escaped.csv").exists()
