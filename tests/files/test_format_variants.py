"""A format is read whichever of its variants a writer uses."""

import zipfile

import numpy as np
import pytest
import sample_files
from sample_files import AXIS, BANDS, Y, as_text, write_file

from ossmf import InputError, read_spectra

PAIRS = np.c_[AXIS, Y[0]]


def emsa(folder, data, **keys):
    keys = {"FORMAT": "EMSA/MAS", "NPOINTS": BANDS, "XPERCHAN": -12.25, "OFFSET": AXIS[0]} | keys
    header = "".join(f"#{key:12}: {value}\n" for key, value in keys.items())
    return write_file(folder / "t.msa", f"{header}#SPECTRUM    :\n{data}#ENDOFDATA   :\n")


@pytest.mark.parametrize(
    ("data", "keys"),
    [
        (as_text(PAIRS), {"DATATYPE": "XY", "NPOINTS": BANDS - 1}),
        (as_text(PAIRS), {"DATATYPE": "Y"}),
        (as_text(PAIRS, "; ").replace(".", ","), {"DATATYPE": "XY"}),
        (as_text(PAIRS[:, 1:]).replace(".", ","), {}),
        (as_text(PAIRS[:, 1:]), {"XPERCHAN": "-1.225 E+01", "OFFSET": "1800.5 eV"}),
    ],
    ids=["one more", "pairs all the same", "pairs with commas", "decimal commas", "spaces in numbers"],
)
def test_emsa(data, keys, tmp_path):
    result = read_spectra(emsa(tmp_path, data, **keys))
    np.testing.assert_array_equal(np.c_[result.axis, result.values.T], PAIRS)


@pytest.mark.parametrize("count", [BANDS + 1, BANDS - 9])
def test_emsa_that_lost_or_gained_values_is_refused(count, tmp_path):
    with pytest.raises(InputError, match=f"#NPOINTS is {count}, but it holds 40"):
        read_spectra(emsa(tmp_path, as_text(PAIRS[:, 1:]), NPOINTS=count))


def test_witec_text_of_one_spectrum_keeps_its_position(tmp_path):
    write_file(tmp_path / "a (header).txt", "SizeX = 1\nSizeY = 1\nPositionX = -3.5\nPositionY = 2\nXAxisUnit = nm\n")
    write_file(tmp_path / "a (x-axis).txt", as_text(PAIRS[:, :1]))
    result = read_spectra(write_file(tmp_path / "a (y-axis).txt", as_text(PAIRS[:, 1:])))
    np.testing.assert_array_equal(np.c_[result.axis, result.values.T], PAIRS)
    assert (result.coords.tolist(), result.axis_unit) == ([[-3.5, 2]], "nm")


def test_witec_text_without_its_axis_is_split_by_its_header(tmp_path):
    write_file(tmp_path / "a_Header.txt", f"SizeX = 3\nSizeY = 1\nSizeGraph = {BANDS}\n")
    result = read_spectra(write_file(tmp_path / "a_Y-Axis.txt", as_text(Y[:3].reshape(-1, 1))))
    np.testing.assert_array_equal(result.values, Y[:3])


@pytest.mark.parametrize("key", ["wavelength (nm)", "band centers"])
def test_envi_under_another_name_for_the_axis(key, tmp_path):
    header = sample_files.envi(tmp_path)
    write_file(header, header.read_text().replace("wavelength", key))
    np.testing.assert_array_equal(read_spectra(header).axis, AXIS)


def test_a_zip_is_read_folder_by_folder(tmp_path):
    with zipfile.ZipFile(tmp_path / "t.zip", "w") as archive:
        for name, index in {"day10/a.txt": 2, "day2/a.txt": 0, "day2/b.txt": 1, "../z/a.txt": 3}.items():
            archive.writestr(name, as_text(np.c_[AXIS, Y[index]]))
    np.testing.assert_array_equal(read_spectra(tmp_path / "t.zip").values, Y[[3, 0, 1, 2]])


def test_axes_in_different_units_are_not_interpolated(tmp_path):
    write_file(tmp_path / "a.txt", "Wavelength (nm),I\n" + as_text(PAIRS))
    write_file(tmp_path / "b.txt", "Raman shift (cm-1),I\n" + as_text(PAIRS + 30))
    with pytest.raises(InputError, match="is in cm-1, not nm"):
        read_spectra(tmp_path, resample=True)
