"""Further axes, settings, pictures and other numbers in a file are not mistaken for spectra."""

import h5py
import numpy as np
import pytest
import sample_files
import scipy.io
import tifffile
from sample_files import AXIS, BANDS, COORDS, CUBE, Y, as_text, write_file

from ossmf import InputError, read_spectra

TEXT_ORDER = np.argsort([str(value) for value in AXIS - 800])


def read(tmp_path, text, **options):
    return read_spectra(write_file(tmp_path / "t.txt", text), **options)


@pytest.mark.parametrize(
    ("text", "count", "coords"),
    [
        (as_text([[*AXIS, "x", "y"], *np.c_[Y, COORDS]]), 24, 2),
        (as_text([[*AXIS, "x", "y", "file", "1214 - 1258"], *([*row, "a b", 7] for row in np.c_[Y, COORDS])]), 24, 3),
        (
            as_text([[*AXIS, "map_x", "map_y"], ["c"] * 42, [*[""] * 40, "meta", "meta"], *np.c_[Y, COORDS]], "\t"),
            24,
            2,
        ),
        ("Sample\0\0\0\0\0\0\0\0\nTime [ms]: 10\n" + as_text(np.c_[AXIS, Y[0]], ";"), 1, 0),
        (as_text(np.c_[AXIS, Y[0]]) + "\n[Calibration]\npixel,nm,error\n" + as_text(np.arange(12).reshape(4, 3)), 1, 0),
        ("# X = 1.5\n# Y = 2\n" + as_text(np.c_[AXIS, Y[0]]), 1, 2),
        (as_text(np.c_[AXIS, 1e7 / (12000 - AXIS), Y[:3].T]), 3, 0),
        ("Pixel,Raman shift,Intensity\n0,,7\n1,,8\n" + as_text(np.c_[2 + np.arange(BANDS), AXIS, Y[0]]), 1, 0),
        (as_text([[*AXIS, "2-propanol", "1-butanol"], *np.c_[Y, COORDS]]), 24, 2),
        (as_text([[*AXIS, *(f"c{i}" for i in range(20))], *np.c_[Y, Y[:, :20]]]), 24, 8),
        (as_text([[*(f"X{value}" for value in AXIS), "fat", "X1"], *np.c_[Y, COORDS]]), 24, 2),
        (
            as_text([[*AXIS, "kind"], [*[""] * 40, "d"], [*[""] * 40, "class"], *([*row, "a"] for row in Y)], "\t"),
            24,
            0,
        ),
        (as_text(np.c_[AXIS, Y[0]]) + "\n[Calibration]\n" + as_text(np.c_[AXIS, Y[1]]), 1, 0),
        (as_text(np.c_[AXIS, Y[0]]) + "\n# found\n1500,1\n1700,2\n1400,3\n", 1, 0),
        (as_text([AXIS, 1e7 / AXIS, *Y]), 24, 0),
        (as_text([["nm", *AXIS], ["Energy (eV)", *(1240 / AXIS)], *(["a", *row] for row in Y)]), 24, 0),
        ('{"exposure": [3, 4]}\n' + as_text(np.c_[AXIS, Y[0]]), 1, 0),
        ("<Header>\n<Exposure>3</Exposure>\n</Header>\n" + as_text(np.c_[AXIS, Y[0]]), 1, 0),
        ("LabSpec6 export\n" + as_text(np.c_[AXIS, Y[0]]), 1, 0),
    ],
    ids=[
        "names",
        "odd names",
        "Orange",
        "NULs",
        "second table",
        "position",
        "second axis",
        "short calibration",
        "chemical names",
        "many names",
        "a name like the bands",
        "Orange without types",
        "calibration",
        "peaks",
        "second axis in a row",
        "named second axis",
        "settings in JSON",
        "settings in XML",
        "title like a signature",
    ],
)
def test_only_the_spectra_of_a_table_are_taken(text, count, coords, tmp_path):
    result = read(tmp_path, text)
    np.testing.assert_array_equal(result.values, Y[:count])
    np.testing.assert_array_equal(result.axis, AXIS)
    assert len(result.coord_names) == coords


@pytest.mark.parametrize("orient", [np.asarray, np.transpose])
def test_an_axis_that_was_sorted_as_text_is_put_in_order(orient, tmp_path):
    table = orient(np.r_[[AXIS - 800], Y[: 24 if orient is np.asarray else 1]][:, TEXT_ORDER])
    result = read(tmp_path, as_text(table))
    np.testing.assert_array_equal(result.axis, AXIS[::-1] - 800)
    np.testing.assert_array_equal(result.values[0], Y[0, ::-1])


def test_numbered_bands_that_were_sorted_as_text_are_put_in_order(tmp_path):
    names = np.array([f"band{i + 1}" for i in range(BANDS)])
    order = np.argsort(names)
    np.testing.assert_array_equal(read(tmp_path, as_text([names[order], *Y[:, order]])).values, Y)


def test_long_form_that_was_sorted_as_text_is_put_in_order(tmp_path):
    rows = [(f"s{i}", AXIS[band] - 800, row[band]) for i, row in enumerate(Y) for band in TEXT_ORDER]
    result = read(tmp_path, "name,wavenumber,value\n" + as_text(rows))
    np.testing.assert_array_equal(np.r_[[result.axis], result.values], np.r_[[AXIS - 800], Y][:, ::-1])


@pytest.mark.parametrize("orient", [np.asarray, np.transpose])
def test_a_smooth_baseline_is_not_a_second_axis(orient, tmp_path):
    spectra = np.r_[[np.linspace(1, 2, BANDS) ** 2], Y]
    np.testing.assert_array_equal(read(tmp_path, as_text(orient(np.r_[[AXIS], spectra]))).values, spectra)


@pytest.mark.parametrize("last", [np.sort(Y[3]), np.roll(np.arange(5.0, BANDS + 5), 17)], ids=["rising", "jumbled"])
def test_a_spectrum_is_not_an_axis_for_its_name(last, tmp_path):
    spectra = np.r_[Y[:3], [last]]
    text = "Wavelength,Channel 1,Channel 2,Channel 3,Channel 4\n" + as_text(np.c_[AXIS, spectra.T])
    np.testing.assert_array_equal(read(tmp_path, text).values, spectra)


def test_samples_that_are_named_by_numbers_keep_their_order(tmp_path):
    names = sorted(f"T{10 * i}" for i in range(1, len(Y) + 1))
    np.testing.assert_array_equal(read(tmp_path, as_text([["Wavelength", *names], *np.c_[AXIS, Y.T]])).values, Y)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("<?xml version='1.0'?>\n<a>\n" + as_text(Y, " ") + "</a>", "XML"),
        ("<a>\n<b>\n" + as_text(Y, " "), "XML"),
        ('{"a": [1],\n"b": [\n' + as_text(Y), "JSON"),
        (as_text(np.c_[AXIS, Y[0]]) + "\n1500,1\n1700,2\n1400,3\n", "another table begins at line 42"),
        ("A note\non scans 1 2\n3 4\nthat were\ntaken today\n", "no table"),
        (as_text(Y.reshape(-1, 1)), "24 spectra of 40 bands"),
        (as_text(np.c_[np.tile(AXIS, 3), Y[:9].reshape(3, -1).T]), "one axis 3 times"),
        ("Run,Z,O1A,O1P,O2A,O2P\n" + as_text(Y.T[:, :6]), "are channels"),
        ("Wavenumber,O1A,O1P,O2A,O2P\n" + as_text(np.c_[AXIS, Y[:4].T]), "choose one of 'O1A'"),
        (
            as_text([["x", *AXIS], *([0.5, *map(str, row)] for row in Y)], ";")
            .replace(".", ",")
            .replace("\n0,", "\n0."),
            "decimal",
        ),
    ],
    ids=[
        "XML",
        "cut XML",
        "cut JSON",
        "untitled table",
        "prose",
        "one column",
        "frames",
        "no axis",
        "harmonics",
        "two marks",
    ],
)
def test_a_table_of_unclear_structure_is_refused(text, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text)


PHOTO = np.random.default_rng(0).integers(0, 255, (99, 120, 3), "u1")


@pytest.mark.parametrize(
    ("name", "picture"),
    [("overview", PHOTO), ("a", PHOTO[None]), ("b", PHOTO.astype("f4")), ("c", PHOTO[..., 0])],
    ids=["colour", "one frame", "floats", "grey"],
)
def test_a_picture_beside_a_cube_is_not_the_spectra(name, picture, tmp_path):
    with h5py.File(tmp_path / "scan.h5", "w") as file:
        file[name], file["cube"], file["wavelength"] = picture, CUBE, AXIS
        file["sample_x"], file["sample_y"] = 5.0 * np.arange(6), 2.0 * np.arange(4)
    result = read_spectra(tmp_path / "scan.h5")
    np.testing.assert_array_equal(result.values, Y)
    np.testing.assert_array_equal(result.coords, COORDS * [5, 2])


@pytest.mark.parametrize(
    ("arrays", "spectra"),
    [({"camera": PHOTO[..., 0], "a": Y}, Y), ({"a": PHOTO, "b": Y[0]}, Y[:1]), ({"photo_current": Y}, Y)],
    ids=["table", "one spectrum", "no picture"],
)
def test_what_fits_the_axis_comes_before_a_picture(arrays, spectra, tmp_path):
    np.savez(tmp_path / "scan.npz", wavelength=AXIS, **arrays)
    np.testing.assert_array_equal(read_spectra(tmp_path / "scan.npz").values, spectra)


def test_a_picture_in_the_folder_of_a_cube_is_passed_over(tmp_path):
    sample_files.envi(tmp_path)
    tifffile.imwrite(tmp_path / "cube.tif", PHOTO)
    np.testing.assert_array_equal(read_spectra(tmp_path).values, Y)


@pytest.mark.parametrize("owner", ["/", "cube"])
def test_an_axis_in_an_attribute_is_used(owner, tmp_path):
    with h5py.File(tmp_path / "scan.h5", "w") as file:
        file["cube"] = CUBE.transpose(2, 0, 1)
        file[owner].attrs.update(wavelength=AXIS, wavelength_units="nm")
    result = read_spectra(tmp_path / "scan.h5")
    np.testing.assert_array_equal(np.r_[[result.axis], result.values], np.r_[[AXIS], Y])
    assert result.axis_unit == "nm"


def test_the_scales_that_nexus_names_are_used(tmp_path):
    with h5py.File(tmp_path / "scan.h5", "w") as file:
        file["counts"], file["k"], file["dx"], file["dy"] = CUBE, AXIS, 5.0 * np.arange(6), 2.0 * np.arange(4)
        file.attrs["axes"] = ["dy", "dx", "k"]
    result = read_spectra(tmp_path / "scan.h5")
    np.testing.assert_array_equal(np.r_[[result.axis], result.values], np.r_[[AXIS], Y])
    np.testing.assert_array_equal(result.coords, COORDS * [5, 2])


def test_the_dimension_that_is_not_time_holds_the_bands(tmp_path):
    with scipy.io.netcdf_file(tmp_path / "scan.nc", "w") as file:
        for name, values in {"points": AXIS, "time": np.arange(len(Y)) / 2}.items():
            file.createDimension(name, len(values))
            file.createVariable(name, "d", (name,))[:] = values
        file.createVariable("v", "d", ("points", "time"))[:] = Y.T
    result = read_spectra(tmp_path / "scan.nc")
    np.testing.assert_array_equal(np.r_[[result.axis], result.values], np.r_[[AXIS], Y])


def test_a_stack_of_images_in_time_is_not_spectra(tmp_path):
    with h5py.File(tmp_path / "film.hspy", "w") as file:
        file["Experiments/film/data"] = CUBE.transpose(2, 0, 1)
        for index, name in enumerate(["time", "y", "x"]):
            file.create_group(f"Experiments/film/axis-{index}").attrs.update(name=name, navigate=not index)
    with pytest.raises(InputError, match="images along 'time'"):
        read_spectra(tmp_path / "film.hspy")
    np.testing.assert_array_equal(read_spectra(tmp_path / "film.hspy", orientation="columns").values, Y)


def test_a_tiff_with_its_bands_last_is_not_read_page_by_page(tmp_path):
    cube = np.random.default_rng(0).uniform(1, 2, (30, 9, 1)) * np.sin(np.linspace(0, 3, BANDS))
    tifffile.imwrite(tmp_path / "cube.tif", cube)
    with pytest.raises(InputError, match="orientation='rows'"):
        read_spectra(tmp_path / "cube.tif")
    np.testing.assert_array_equal(
        read_spectra(tmp_path / "cube.tif", orientation="rows").values, cube.reshape(-1, BANDS)
    )
    assert read_spectra(tmp_path / "cube.tif", orientation="columns").values.shape == (9 * BANDS, 30)


@pytest.mark.parametrize("form", ["B{}", "frame_{:04}.tif"])
def test_names_that_only_number_the_bands_are_no_axis(form, tmp_path):
    labels = {"Labels": [form.format(2 * i + 2) for i in range(BANDS)]}
    tifffile.imwrite(tmp_path / "stack.tif", CUBE.transpose(2, 0, 1).astype("f4"), imagej=True, metadata=labels)
    assert read_spectra(tmp_path / "stack.tif").axis is None


@pytest.mark.parametrize("table", [np.c_[AXIS, Y[0]], np.r_[[AXIS], Y]], ids=["column", "row"])
def test_an_axis_within_an_array_is_not_a_spectrum(table, tmp_path):
    scipy.io.savemat(tmp_path / "t.mat", {"table": table})
    result = read_spectra(tmp_path / "t.mat")
    np.testing.assert_array_equal(result.axis, AXIS)
    np.testing.assert_array_equal(result.values, Y[: table.size // BANDS - 1])


def test_another_files_header_is_not_used(tmp_path):
    sample_files.envi(tmp_path)
    with pytest.raises(InputError, match=r"cube\.hdr describes cube\.img"):
        read_spectra(write_file(tmp_path / "cube.ifg", np.random.default_rng(0).bytes(4 * Y.size + 7)))


def test_a_file_named_like_a_cube_does_not_take_its_header(tmp_path):
    sample_files.envi(tmp_path)
    np.testing.assert_array_equal(
        read_spectra(write_file(tmp_path / "cube.dat", as_text([AXIS, *Y[:5]]))).values, Y[:5]
    )
    with pytest.raises(InputError, match=r"cube\.hdr describes cube\.img"):
        read_spectra(write_file(tmp_path / "cube.dat", np.random.default_rng(0).bytes(9 * Y.size)))


@pytest.mark.parametrize(
    ("write", "unit"),
    [(sample_files.usid, "cm-1"), (sample_files.dataset_object, "rel. 1/cm"), (sample_files.tiff, "nm")],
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
        read_spectra(write_file(tmp_path / name, start + np.random.default_rng(0).bytes(999)))
    assert "damaged" not in str(caught.value)
