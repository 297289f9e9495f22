"""The ways in which writers of one format differ."""

import zipfile

import numpy as np
import pytest
import samples
from samples import AXIS, BANDS, Y, lines, put

from ossmf import InputError, read_spectra

PAIRS = np.c_[AXIS, Y[0]]


def emsa(folder, data, **keys):
    keys = {"FORMAT": "EMSA/MAS", "NPOINTS": BANDS, "XPERCHAN": -12.25, "OFFSET": AXIS[0]} | keys
    header = "".join(f"#{key:12}: {value}\n" for key, value in keys.items())
    return put(folder / "t.msa", f"{header}#SPECTRUM    :\n{data}#ENDOFDATA   :\n")


@pytest.mark.parametrize(
    ("data", "keys"),
    [
        (lines(PAIRS), {"DATATYPE": "XY", "NPOINTS": BANDS - 1}),
        (lines(PAIRS), {"DATATYPE": "Y"}),
        (lines(PAIRS, "; ").replace(".", ","), {"DATATYPE": "XY"}),
        (lines(PAIRS[:, 1:]).replace(".", ","), {}),
        (lines(PAIRS[:, 1:]), {"XPERCHAN": "-1.225 E+01", "OFFSET": "1800.5 eV"}),
    ],
    ids=["one more", "pairs all the same", "pairs with commas", "decimal commas", "spaces in numbers"],
)
def test_emsa(data, keys, tmp_path):
    found = read_spectra(emsa(tmp_path, data, **keys))
    np.testing.assert_array_equal(np.c_[found.axis, found.values.T], PAIRS)


@pytest.mark.parametrize("count", [BANDS + 1, BANDS - 9])
def test_emsa_that_lost_or_gained_values_is_refused(count, tmp_path):
    with pytest.raises(InputError, match=f"#NPOINTS is {count}, but it holds 40"):
        read_spectra(emsa(tmp_path, lines(PAIRS[:, 1:]), NPOINTS=count))


def test_witec_text_of_one_spectrum_keeps_its_position(tmp_path):
    put(tmp_path / "a (header).txt", "SizeX = 1\nSizeY = 1\nPositionX = -3.5\nPositionY = 2\nXAxisUnit = nm\n")
    put(tmp_path / "a (x-axis).txt", lines(PAIRS[:, :1]))
    found = read_spectra(put(tmp_path / "a (y-axis).txt", lines(PAIRS[:, 1:])))
    np.testing.assert_array_equal(np.c_[found.axis, found.values.T], PAIRS)
    assert (found.coords.tolist(), found.axis_unit) == ([[-3.5, 2]], "nm")


def test_witec_text_without_its_axis_is_split_by_its_header(tmp_path):
    put(tmp_path / "a_Header.txt", f"SizeX = 3\nSizeY = 1\nSizeGraph = {BANDS}\n")
    found = read_spectra(put(tmp_path / "a_Y-Axis.txt", lines(Y[:3].reshape(-1, 1))))
    np.testing.assert_array_equal(found.values, Y[:3])


@pytest.mark.parametrize("key", ["wavelength (nm)", "band centers"])
def test_envi_under_another_name_for_the_axis(key, tmp_path):
    header = samples.envi(tmp_path)
    put(header, header.read_text().replace("wavelength", key))
    np.testing.assert_array_equal(read_spectra(header).axis, AXIS)


def test_a_zip_is_read_folder_by_folder(tmp_path):
    with zipfile.ZipFile(tmp_path / "t.zip", "w") as archive:
        for name, index in {"day10/a.txt": 2, "day2/a.txt": 0, "day2/b.txt": 1, "../z/a.txt": 3}.items():
            archive.writestr(name, lines(np.c_[AXIS, Y[index]]))
    np.testing.assert_array_equal(read_spectra(tmp_path / "t.zip").values, Y[[3, 0, 1, 2]])


def test_axes_in_different_units_are_not_interpolated(tmp_path):
    put(tmp_path / "a.txt", "Wavelength (nm),I\n" + lines(PAIRS))
    put(tmp_path / "b.txt", "Raman shift (cm-1),I\n" + lines(PAIRS + 30))
    with pytest.raises(InputError, match="is in cm-1, not nm"):
        read_spectra(tmp_path, resample=True)
