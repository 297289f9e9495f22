"""Files that are full of numbers, and of which not all the numbers are spectra."""

import h5py
import numpy as np
import pytest
import samples
import scipy.io
from samples import AXIS, BANDS, CUBE, PLACES, Y, lines, put

from ossmf import InputError, read_spectra

AS_TEXT = np.argsort([str(value) for value in AXIS - 800])
STEPS = np.c_[AXIS, 0 * AXIS + 3, Y[1] + 200, Y[2], Y[0]]


def read(tmp_path, text, **options):
    return read_spectra(put(tmp_path / "t.txt", text), **options)


@pytest.mark.parametrize(
    ("text", "count", "coords"),
    [
        (lines([[*AXIS, "x", "y"], *np.c_[Y, PLACES]]), 24, 2),
        (lines([[*AXIS, "x", "y", "file", "1214 - 1258"], *([*row, "a b", 7] for row in np.c_[Y, PLACES])]), 24, 3),
        (lines([[*AXIS, "map_x", "map_y"], ["c"] * 42, [*[""] * 40, "meta", "meta"], *np.c_[Y, PLACES]], "\t"), 24, 2),
        ("Sample\0\0\0\0\0\0\0\0\nTime [ms]: 10\n" + lines(np.c_[AXIS, Y[0]], ";"), 1, 0),
        (lines(np.c_[AXIS, Y[0]]) + "\n[Calibration]\npixel,nm,error\n" + lines(np.arange(12).reshape(4, 3)), 1, 0),
        ("# X = 1.5\n# Y = 2\n" + lines(np.c_[AXIS, Y[0]]), 1, 2),
        (lines(np.c_[AXIS, 1e7 / (12000 - AXIS), Y[:3].T]), 3, 0),
        ("Pixel,Raman shift,Intensity\n0,,7\n1,,8\n" + lines(np.c_[2 + np.arange(BANDS), AXIS, Y[0]]), 1, 0),
    ],
    ids=["names", "odd names", "Orange", "NULs", "second table", "position", "second axis", "short calibration"],
)
def test_only_the_spectra_of_a_table_are_taken(text, count, coords, tmp_path):
    found = read(tmp_path, text)
    np.testing.assert_array_equal(found.values, Y[:count])
    np.testing.assert_array_equal(found.axis, AXIS)
    assert len(found.coord_names) == coords


@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
def test_an_axis_that_was_sorted_as_text_is_put_in_order(turn, tmp_path):
    table = turn(np.r_[[AXIS - 800], Y[: 24 if turn is np.asarray else 1]][:, AS_TEXT])
    found = read(tmp_path, lines(table))
    np.testing.assert_array_equal(found.axis, AXIS[::-1] - 800)
    np.testing.assert_array_equal(found.values[0], Y[0, ::-1])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("<?xml version='1.0'?>\n<a>\n" + lines(Y, " ") + "</a>", "XML"),
        ("A note\non scans 1 2\n3 4\nthat were\ntaken today\n", "no table"),
        (lines(Y.reshape(-1, 1)), "24 spectra of 40 bands"),
        (lines(np.c_[np.tile(AXIS, 3), Y[:9].reshape(3, -1).T]), "one axis 3 times"),
        ("Run,Z,O1A,O1P,O2A,O2P\n" + lines(Y.T[:, :6]), "are channels"),
        ("Wavenumber,O1A,O1P,O2A,O2P\n" + lines(np.c_[AXIS, Y[:4].T]), "choose one of 'O1A'"),
        (
            lines([["x", *AXIS], *([0.5, *map(str, row)] for row in Y)], ";").replace(".", ",").replace("\n0,", "\n0."),
            "decimal",
        ),
    ],
    ids=["XML", "prose", "one column", "frames", "no axis", "harmonics", "two marks"],
)
def test_a_table_that_is_not_accounted_for_is_refused(text, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text)


def test_the_result_is_taken_from_among_the_channels(tmp_path):
    text = "Wave,Dark,Reference,Sample [counts],Reflectance [%]\n" + lines(STEPS)
    found = read(tmp_path, text)
    assert found.channel == "Reflectance [%]" and "'Sample [counts]'" in found.notes[-1]
    np.testing.assert_array_equal(found.values, Y[:1])
    np.testing.assert_array_equal(read(tmp_path, text, channel="sample").values, Y[2:3])
    with pytest.raises(InputError, match="names no channel; there are 'Dark'"):
        read(tmp_path, text, channel="Phase")


def test_a_ratio_to_a_reference_that_was_never_taken_is_passed_over(tmp_path):
    text = "Wave,Reference,Dark,Raw data,Absorbance\n" + lines(STEPS)
    assert read(tmp_path, text).channel == "Raw data"


def test_samples_that_are_named_like_channels_are_all_read(tmp_path):
    assert len(read(tmp_path, "Wave,Sample 1,Sample 2,Blank,Reference\n" + lines(STEPS)).values) == 4


def test_long_form_with_several_values_needs_a_channel(tmp_path):
    table = np.c_[PLACES.repeat(BANDS, axis=0), np.tile(AXIS, len(Y)), -Y.ravel(), Y.ravel()]
    text = "X,Y,Wavenumber,phase,amplitude\n" + lines(table)
    with pytest.raises(InputError, match="choose one of 'phase', 'amplitude'"):
        read(tmp_path, text)
    np.testing.assert_array_equal(read(tmp_path, text, channel="amplitude").values, Y)


def test_a_channel_is_not_asked_for_in_vain(tmp_path):
    with pytest.raises(InputError, match="no channels"):
        read_spectra(samples.npz(tmp_path), channel="Dark")


def test_a_picture_beside_a_cube_is_not_the_spectra(tmp_path):
    with h5py.File(tmp_path / "scan.h5", "w") as file:
        file["overview"], file["cube"], file["wavelength"] = np.zeros((99, 99, 3), "u1"), CUBE, AXIS
        file["sample_x"], file["sample_y"] = 5.0 * np.arange(6), 2.0 * np.arange(4)
    found = read_spectra(tmp_path / "scan.h5")
    np.testing.assert_array_equal(found.values, Y)
    np.testing.assert_array_equal(found.coords, PLACES * [5, 2])


@pytest.mark.parametrize("table", [np.c_[AXIS, Y[0]], np.r_[[AXIS], Y]], ids=["column", "row"])
def test_an_axis_within_an_array_is_not_a_spectrum(table, tmp_path):
    scipy.io.savemat(tmp_path / "t.mat", {"table": table})
    found = read_spectra(tmp_path / "t.mat")
    np.testing.assert_array_equal(found.axis, AXIS)
    np.testing.assert_array_equal(found.values, Y[: table.size // BANDS - 1])


def test_another_files_header_is_not_used(tmp_path):
    samples.envi(tmp_path)
    with pytest.raises(InputError, match=r"cube\.hdr describes cube\.img"):
        read_spectra(put(tmp_path / "cube.ifg", np.random.default_rng(0).bytes(4 * Y.size + 7)))


@pytest.mark.parametrize(
    ("write", "unit"), [(samples.usid, "cm-1"), (samples.dataset_object, "rel. 1/cm"), (samples.tiff, "nm")]
)
def test_a_unit_is_kept(write, unit, tmp_path):
    assert read_spectra(write(tmp_path)).axis_unit == unit


@pytest.mark.parametrize(
    ("name", "start", "advice"),
    [
        ("a.l6s", b"LabSpec6", "LabSpec 6: save it there"),
        ("a.sif", b"Andor Technology", "Solis"),
        ("a.jws", b"", "JASCO"),
    ],
)
def test_a_vendors_file_is_refused_by_name(name, start, advice, tmp_path):
    with pytest.raises(InputError, match=advice) as caught:
        read_spectra(put(tmp_path / name, start + np.random.default_rng(0).bytes(999)))
    assert "damaged" not in str(caught.value)
