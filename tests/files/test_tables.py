"""Tables as instruments, programs and people lay them out."""

import numpy as np
import pytest
import samples
from data import mixtures, scene
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import AXIS, BANDS, PLACES, Y, lines, put

from ossmf import InputError, read_spectra

N = len(Y)
NAMES, TIMES, INDEX = [f"sample {i}" for i in range(N)], 1.5 * np.arange(N), np.arange(N)


def beside(*columns):
    return [[*cells[:-1], *cells[-1]] for cells in zip(*columns, strict=True)]


def long(keys):
    return [[*key, x, y] for key, spectrum in zip(keys, Y, strict=True) for x, y in zip(AXIS, spectrum, strict=True)]


# The rows of each layout, whether it has an axis, and its coordinates.
LAYOUTS = {
    "bare": (Y, False, None),
    "axis row": ([AXIS, *Y], True, None),
    "axis column": (beside(AXIS, Y.T), True, None),
    "text header": ([[f"band_{i}" for i in range(BANDS)], *Y], False, None),
    "units in the header": ([[f"{x}nm" for x in AXIS], *Y], True, None),
    "pandas": ([["", *range(BANDS)], *beside(INDEX, Y)], False, None),
    "pandas without index": ([range(BANDS), *Y], False, None),
    "pandas without header": (beside(INDEX, Y), False, None),
    "pandas with axis": ([["", *AXIS], *beside(INDEX, Y)], True, None),
    "pandas transposed": ([["", *INDEX], *beside(AXIS, Y.T)], True, None),
    "pandas with axis column": ([["", "wavelength", *NAMES], *beside(range(BANDS), AXIS, Y.T)], True, None),
    "R": ([['""', *(f'"V{i + 1}"' for i in range(BANDS))], *beside([f'"{i + 1}"' for i in INDEX], Y)], False, None),
    "R with axis": ([['""', *(f'"X{x}"' for x in AXIS)], *beside([f'"{i + 1}"' for i in INDEX], Y)], True, None),
    "R without corner": ([[f'"X{x}"' for x in AXIS], *beside([f'"{i + 1}"' for i in INDEX], Y)], True, None),
    "labels": ([["name", *AXIS], *beside(NAMES, Y)], True, None),
    "labels only": (beside(NAMES, Y), False, None),
    "labels and times": ([["name", "time", *AXIS], *beside(NAMES, TIMES, Y)], True, TIMES),
    "labels last": ([[*AXIS, "class"], *([*y, name] for y, name in zip(Y, NAMES, strict=True))], True, None),
    "dates": ([["", "", *AXIS], *beside([f"2024-01-01 10:00:{i:02}" for i in INDEX], TIMES, Y)], True, TIMES),
    "times": ([["", *AXIS], *beside(TIMES, Y)], True, TIMES),
    "named times": ([["Time (s)", *AXIS], *beside(TIMES + 7, Y)], True, TIMES + 7),
    "zero corner": ([[0, *AXIS], *beside(TIMES, Y)], True, TIMES),
    "map": ([["", "", *AXIS], *np.c_[PLACES, Y]], True, PLACES),
    "map without corner": ([AXIS, *np.c_[PLACES, Y]], True, PLACES),
    "map without header": (np.c_[PLACES, Y], False, PLACES),
    "y before x": ([["Y", "X", *AXIS], *np.c_[PLACES[:, ::-1], Y]], True, PLACES),
    "columns with times": ([["Wavenumber", *TIMES], *beside(AXIS, Y.T)], True, TIMES),
    "columns with places": ([["x", *PLACES[:, 0]], ["y", *PLACES[:, 1]], *beside(AXIS, Y.T)], True, PLACES),
    "columns in pairs": (
        [["nm", "Abs"] * N, *([v for y in row for v in (x, y)] for x, row in zip(AXIS, Y.T, strict=True))],
        True,
        None,
    ),
    "long": (long(PLACES), True, PLACES),
    "long with labels": ([["name", "wavelength", "value"], *long([[name] for name in NAMES])], True, None),
    "long by band": ([["t", "nm", "value"], *sorted(long(TIMES[:, None]), key=lambda row: -row[1])], True, TIMES),
    "axis column last": ([[*NAMES, "Raman shift"], *np.c_[Y.T, AXIS]], True, None),
    "total row": ([["name", *AXIS], *beside(NAMES, Y), ["Total", *Y.sum(axis=0)]], True, None),
    "stacked": (long([[]] * N), True, None),
}

SAVED = {
    "commas": lambda rows: lines(rows).encode(),
    "tabs in UTF-16": lambda rows: lines(rows, "\t").replace("\n", "\r\n").encode("utf-16"),
    "German": lambda rows: ("Meßreihe 1\n\n" + lines(rows, ";").replace(".", ",")).encode("cp1252"),
    "trailing delimiters": lambda rows: lines(rows).replace("\n", ",\r").encode("utf-8-sig"),
    "title and footer": lambda rows: ("Run 7\nExposure,10\n\n" + lines(rows, ", ") + "\nEnd of data\n").encode(),
    "empty rows": lambda rows: lines(rows).replace("\n", "\n\n,,\n").encode("utf-16-be"),
}


@pytest.mark.parametrize("saved", SAVED)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts_need_no_options(layout, saved, tmp_path):
    rows, has_axis, coords = LAYOUTS[layout]
    found = read_spectra(put(tmp_path / "table.txt", SAVED[saved](rows)))
    np.testing.assert_array_equal(found.values, Y)
    np.testing.assert_array_equal(found.axis, AXIS if has_axis else None)
    np.testing.assert_array_equal(found.coords, None if coords is None else coords.reshape(N, -1))


@pytest.mark.parametrize("layout", ["bare", "axis row", "axis column", "map", "R", "R without corner", "long"])
def test_spaces_as_delimiter(layout, tmp_path):
    found = read_spectra(put(tmp_path / "table.dat", lines(LAYOUTS[layout][0], "   ")))
    np.testing.assert_array_equal(found.values, Y)


@given(st.integers(1, 60), st.integers(8, 80), st.integers(0, 1000), st.sampled_from([",", " ", "\t"]), st.booleans())
def test_savetxt_comes_back(tmp_path, count, bands, seed, delimiter, smooth):
    values = (
        mixtures(count, bands=bands, seed=seed)[0] if smooth else np.random.default_rng(seed).random((count, bands))
    )
    np.savetxt(tmp_path / "y.txt", values, delimiter=delimiter)
    np.testing.assert_array_equal(read_spectra(tmp_path / "y.txt").values, values)


@pytest.mark.parametrize("comment", ["#", "%", "# "])
def test_an_empty_comment_above_a_table_is_passed_over(tmp_path, comment):
    found = read_spectra(put(tmp_path / "y.csv", f"{comment}\n{lines(Y)}"))
    np.testing.assert_array_equal(found.values, Y)


def test_a_commented_axis_is_the_axis(tmp_path):
    np.savetxt(tmp_path / "y.csv", Y, delimiter=",", header="made today\n" + ",".join(map(str, AXIS)))
    np.testing.assert_array_equal(read_spectra(tmp_path / "y.csv").axis, AXIS)


@pytest.mark.parametrize("mark", ["", "NA", "NaN", "#N/A"])
@pytest.mark.parametrize("layout", ["bare", "axis row", "labels", "pandas"])
@pytest.mark.parametrize("where", [np.s_[0, 0], np.s_[-1, -1], np.s_[:, 5], np.s_[3, 1:], np.s_[0, :30], np.s_[-1, 1:]])
def test_missing_values_keep_their_place(mark, layout, where, tmp_path):
    rows, expected = np.array([list(row) for row in LAYOUTS[layout][0]], object), Y.copy()
    rows[-N:, -BANDS:][where], expected[where] = mark, np.nan
    np.testing.assert_array_equal(read_spectra(put(tmp_path / "t.csv", lines(rows))).values, expected)


def test_labels_stay_text(tmp_path):
    names = ["=1+1", '<b>"µ", x</b>', "007", "two\nlines", *NAMES[4:]]
    quoted = ['"' + name.replace('"', '""') + '"' for name in names]
    found = read_spectra(put(tmp_path / "t.csv", lines([["name", *AXIS], *beside(quoted, Y)])))
    assert found.labels == [name.replace("\n", " ") for name in names]


@pytest.mark.parametrize(
    ("rows", "flag", "options"),
    [
        (Y.T, "--orientation", {"orientation": "columns"}),
        ([NAMES, *Y.T], "--orientation", {"orientation": "columns"}),
        ([np.cumsum(np.random.default_rng(0).random(BANDS) ** 4), *Y], "--has-axis", {"has_axis": True}),
    ],
)
def test_an_ambiguity_names_the_option_that_settles_it(rows, flag, options, tmp_path):
    path = put(tmp_path / "t.csv", lines(rows))
    with pytest.raises(InputError, match=f"ambiguous.*{flag}"):
        read_spectra(path)
    np.testing.assert_array_equal(read_spectra(path, **options).values, Y)


def test_options_overrule_the_rules(tmp_path):
    path = put(tmp_path / "t.csv", lines([AXIS, *Y]))
    np.testing.assert_array_equal(read_spectra(path, has_axis=False).values, [AXIS, *Y])
    found = read_spectra(path, coord_columns=2)
    np.testing.assert_array_equal(np.c_[found.coords, found.values], Y)
    np.testing.assert_array_equal(found.axis, AXIS[2:])


def test_thousands_or_decimals(tmp_path):
    path = put(tmp_path / "t.txt", "1,234\t3,456\t2,000\n7,100\t1,001\t5,500\n")
    with pytest.raises(InputError, match=r"'1,234'.*--decimal"):
        read_spectra(path)
    assert [read_spectra(path, decimal=mark).values[0, 0] for mark in ",."] == [1.234, 1234]
    assert read_spectra(put(path, "1.234,5;3,5;2.000\n7,1;1,5;5,5\n")).values[0].tolist() == [1234.5, 3.5, 2000]


@pytest.mark.parametrize("layout", ["bare", "labels", "axis column", "long"])
@pytest.mark.parametrize("line", [0, 1, 10, -1])
@pytest.mark.parametrize("harm", [lambda row: row[:-1], lambda row: [*row, 1], lambda row: [*row[:-1], "1.2.3"]])
def test_a_bad_line_is_named(layout, line, harm, tmp_path):
    rows = [list(row) for row in LAYOUTS[layout][0]]
    line = line % len(rows) or int(layout == "labels")
    rows[line] = harm(rows[line])
    with pytest.raises(InputError, match=f"line {line + 1} "):
        read_spectra(put(tmp_path / "t.csv", lines(rows)))


@pytest.mark.parametrize(
    ("layout", "row", "column", "cell"),
    [("bare", 0, 0, "about 3"), ("bare", 0, 0, "oops"), ("labels", 0, 9, ""), ("pandas with axis column", 5, 1, "NA")],
)
def test_a_damaged_first_row_or_axis_is_not_read_around(layout, row, column, cell, tmp_path):
    rows = [list(cells) for cells in LAYOUTS[layout][0]]
    rows[row][column] = cell
    with pytest.raises(InputError, match=f"line {row + 1}"):
        read_spectra(put(tmp_path / "t.csv", lines(rows)))


@pytest.mark.parametrize("name", ["raman_emulsion", "raman_carbs", "samson", "jasper"])
def test_real_spectra_need_no_options(name, tmp_path):
    values = scene(name)["Y"][:150].astype(float)
    axis = np.linspace(400, 1000, values.shape[1])
    for table in values, np.r_[[axis], values], np.c_[axis, values.T]:
        np.savetxt(tmp_path / "t.txt", table)
        np.testing.assert_array_equal(read_spectra(tmp_path / "t.txt").values, values)


def test_one_line_of_many_empty_cells_does_not_widen_the_rest(tmp_path):
    with pytest.raises(InputError, match="ragged"):
        read_spectra(put(tmp_path / "t.csv", "1,2" + "," * 200_000 + "\n" + "1,2\n" * 100_000))


def test_long_form_must_be_whole_and_on_one_axis(tmp_path):
    rows = long(PLACES)
    with pytest.raises(InputError, match=f"line {len(rows) - BANDS + 1} has {BANDS - 3} values"):
        read_spectra(put(tmp_path / "t.txt", lines(rows[:-3])))
    rows[50][2] += 5
    with pytest.raises(InputError, match=r"line 51 .* one axis"):
        read_spectra(put(tmp_path / "t.txt", lines(rows)))


def test_several_sheets_need_a_choice(tmp_path):
    path = samples.xlsx(tmp_path, raw=(2 * Y).tolist(), corrected=Y.tolist())
    with pytest.raises(InputError, match=r"raw, corrected.*--sheet"):
        read_spectra(path)
    np.testing.assert_array_equal(read_spectra(path, sheet="corrected").values, Y)


CELLS = st.sampled_from(
    ["", "", "0", "1", "2", "3", "4.5", "1,5", "NA", "inf", "x", "y", "nm", "V1", "V2", '"', "#", "1e308"]
)
OPTIONS = st.fixed_dictionaries(
    {},
    optional={
        "orientation": st.sampled_from(["rows", "columns", "long"]),
        "has_axis": st.booleans(),
        "coord_columns": st.integers(0, 3),
    },
)


@settings(max_examples=500)
@given(st.integers(1, 5).flatmap(lambda n: st.lists(st.lists(CELLS, min_size=n, max_size=n + 1), max_size=6)), OPTIONS)
def test_any_cells_give_spectra_or_a_reason(tmp_path, rows, options):
    try:
        found = read_spectra(put(tmp_path / "t.txt", lines(rows, ";")), **options)
    except InputError as error:
        assert error.__cause__ is None
    else:
        assert found.axis is None or len(found.axis) == found.values.shape[1]
