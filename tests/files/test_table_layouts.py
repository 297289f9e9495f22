"""Tables are read however instruments, programs and people lay them out."""

import numpy as np
import pytest
import sample_files
from hypothesis import given, settings
from hypothesis import strategies as st
from public_data import scene
from sample_files import AXIS, BANDS, COORDS, Y, as_text, write_file
from synthetic_spectra import mixtures

from ossmf import InputError, read_spectra

N = len(Y)
NAMES = [f"sample {i}" for i in range(N)]
TIMES = 1.5 * np.arange(N)
INDEX = np.arange(N)


def side_by_side(*columns):
    return [[*cells[:-1], *cells[-1]] for cells in zip(*columns, strict=True)]


def long_form(keys):
    return [[*key, x, y] for key, spectrum in zip(keys, Y, strict=True) for x, y in zip(AXIS, spectrum, strict=True)]


# Each layout has its rows, whether it has an axis, and its coordinates.
LAYOUTS = {
    "bare": (Y, False, None),
    "axis row": ([AXIS, *Y], True, None),
    "axis column": (side_by_side(AXIS, Y.T), True, None),
    "text header": ([[f"band_{i}" for i in range(BANDS)], *Y], False, None),
    "units in the header": ([[f"{x}nm" for x in AXIS], *Y], True, None),
    "pandas": ([["", *range(BANDS)], *side_by_side(INDEX, Y)], False, None),
    "pandas without index": ([range(BANDS), *Y], False, None),
    "pandas without header": (side_by_side(INDEX, Y), False, None),
    "pandas with axis": ([["", *AXIS], *side_by_side(INDEX, Y)], True, None),
    "pandas transposed": ([["", *INDEX], *side_by_side(AXIS, Y.T)], True, None),
    "pandas with axis column": ([["", "wavelength", *NAMES], *side_by_side(range(BANDS), AXIS, Y.T)], True, None),
    "R": (
        [['""', *(f'"V{i + 1}"' for i in range(BANDS))], *side_by_side([f'"{i + 1}"' for i in INDEX], Y)],
        False,
        None,
    ),
    "R with axis": ([['""', *(f'"X{x}"' for x in AXIS)], *side_by_side([f'"{i + 1}"' for i in INDEX], Y)], True, None),
    "R without corner": ([[f'"X{x}"' for x in AXIS], *side_by_side([f'"{i + 1}"' for i in INDEX], Y)], True, None),
    "labels": ([["name", *AXIS], *side_by_side(NAMES, Y)], True, None),
    "labels only": (side_by_side(NAMES, Y), False, None),
    "labels and times": ([["name", "time", *AXIS], *side_by_side(NAMES, TIMES, Y)], True, TIMES),
    "labels last": ([[*AXIS, "class"], *([*y, name] for y, name in zip(Y, NAMES, strict=True))], True, None),
    "dates": ([["", "", *AXIS], *side_by_side([f"2024-01-01 10:00:{i:02}" for i in INDEX], TIMES, Y)], True, TIMES),
    "times": ([["", *AXIS], *side_by_side(TIMES, Y)], True, TIMES),
    "named times": ([["Time (s)", *AXIS], *side_by_side(TIMES + 7, Y)], True, TIMES + 7),
    "zero corner": ([[0, *AXIS], *side_by_side(TIMES, Y)], True, TIMES),
    "map": ([["", "", *AXIS], *np.c_[COORDS, Y]], True, COORDS),
    "map without corner": ([AXIS, *np.c_[COORDS, Y]], True, COORDS),
    "map without header": (np.c_[COORDS, Y], False, COORDS),
    "y before x": ([["Y", "X", *AXIS], *np.c_[COORDS[:, ::-1], Y]], True, COORDS),
    "columns with times": ([["Wavenumber", *TIMES], *side_by_side(AXIS, Y.T)], True, TIMES),
    "columns with places": ([["x", *COORDS[:, 0]], ["y", *COORDS[:, 1]], *side_by_side(AXIS, Y.T)], True, COORDS),
    "columns in pairs": (
        [["nm", "Abs"] * N, *([v for y in row for v in (x, y)] for x, row in zip(AXIS, Y.T, strict=True))],
        True,
        None,
    ),
    "long": (long_form(COORDS), True, COORDS),
    "long with labels": ([["name", "wavelength", "value"], *long_form([[name] for name in NAMES])], True, None),
    "long by band": ([["t", "nm", "value"], *sorted(long_form(TIMES[:, None]), key=lambda row: -row[1])], True, TIMES),
    "axis column last": ([[*NAMES, "Raman shift"], *np.c_[Y.T, AXIS]], True, None),
    "total row": ([["name", *AXIS], *side_by_side(NAMES, Y), ["Total", *Y.sum(axis=0)]], True, None),
    "stacked": (long_form([[]] * N), True, None),
}

SAVE_STYLES = {
    "commas": lambda rows: as_text(rows).encode(),
    "tabs in UTF-16": lambda rows: as_text(rows, "\t").replace("\n", "\r\n").encode("utf-16"),
    "German": lambda rows: ("Meßreihe 1\n\n" + as_text(rows, ";").replace(".", ",")).encode("cp1252"),
    "trailing delimiters": lambda rows: as_text(rows).replace("\n", ",\r").encode("utf-8-sig"),
    "title and footer": lambda rows: ("Run 7\nExposure,10\n\n" + as_text(rows, ", ") + "\nEnd of data\n").encode(),
    "empty rows": lambda rows: as_text(rows).replace("\n", "\n\n,,\n").encode("utf-16-be"),
}


@pytest.mark.parametrize("style", SAVE_STYLES)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts_need_no_options(layout, style, tmp_path):
    rows, has_axis, coords = LAYOUTS[layout]
    result = read_spectra(write_file(tmp_path / "table.txt", SAVE_STYLES[style](rows)))
    np.testing.assert_array_equal(result.values, Y)
    np.testing.assert_array_equal(result.axis, AXIS if has_axis else None)
    np.testing.assert_array_equal(result.coords, None if coords is None else coords.reshape(N, -1))


@pytest.mark.parametrize("layout", ["bare", "axis row", "axis column", "map", "R", "R without corner", "long"])
def test_spaces_as_delimiter(layout, tmp_path):
    result = read_spectra(write_file(tmp_path / "table.dat", as_text(LAYOUTS[layout][0], "   ")))
    np.testing.assert_array_equal(result.values, Y)


@given(st.integers(1, 60), st.integers(8, 80), st.integers(0, 1000), st.sampled_from([",", " ", "\t"]), st.booleans())
def test_the_output_of_savetxt_is_read_back(tmp_path, count, bands, seed, delimiter, smooth):
    values = (
        mixtures(count, bands=bands, seed=seed)[0] if smooth else np.random.default_rng(seed).random((count, bands))
    )
    np.savetxt(tmp_path / "y.txt", values, delimiter=delimiter)
    np.testing.assert_array_equal(read_spectra(tmp_path / "y.txt").values, values)


@pytest.mark.parametrize("comment", ["#", "%", "# "])
def test_an_empty_comment_above_a_table_is_passed_over(tmp_path, comment):
    result = read_spectra(write_file(tmp_path / "y.csv", f"{comment}\n{as_text(Y)}"))
    np.testing.assert_array_equal(result.values, Y)


def test_a_commented_axis_is_the_axis(tmp_path):
    np.savetxt(tmp_path / "y.csv", Y, delimiter=",", header="made today\n" + ",".join(map(str, AXIS)))
    np.testing.assert_array_equal(read_spectra(tmp_path / "y.csv").axis, AXIS)


@pytest.mark.parametrize("mark", ["", "NA", "NaN", "#N/A"])
@pytest.mark.parametrize("layout", ["bare", "axis row", "labels", "pandas"])
@pytest.mark.parametrize("where", [np.s_[0, 0], np.s_[-1, -1], np.s_[:, 5], np.s_[3, 1:], np.s_[0, :30], np.s_[-1, 1:]])
def test_missing_values_keep_their_place(mark, layout, where, tmp_path):
    rows, expected = np.array([list(row) for row in LAYOUTS[layout][0]], object), Y.copy()
    rows[-N:, -BANDS:][where], expected[where] = mark, np.nan
    np.testing.assert_array_equal(read_spectra(write_file(tmp_path / "t.csv", as_text(rows))).values, expected)


def test_labels_stay_text(tmp_path):
    names = ["=1+1", '<b>"µ", x</b>', "007", "two\nlines", *NAMES[4:]]
    quoted = ['"' + name.replace('"', '""') + '"' for name in names]
    result = read_spectra(write_file(tmp_path / "t.csv", as_text([["name", *AXIS], *side_by_side(quoted, Y)])))
    assert result.labels == [name.replace("\n", " ") for name in names]


@pytest.mark.parametrize(
    ("rows", "flag", "options"),
    [
        (Y.T, "--orientation", {"orientation": "columns"}),
        ([NAMES, *Y.T], "--orientation", {"orientation": "columns"}),
        ([np.cumsum(np.random.default_rng(0).random(BANDS) ** 4), *Y], "--has-axis", {"has_axis": True}),
    ],
)
def test_an_ambiguity_names_the_option_that_settles_it(rows, flag, options, tmp_path):
    path = write_file(tmp_path / "t.csv", as_text(rows))
    with pytest.raises(InputError, match=f"ambiguous.*{flag}"):
        read_spectra(path)
    np.testing.assert_array_equal(read_spectra(path, **options).values, Y)


def test_options_overrule_what_is_inferred(tmp_path):
    path = write_file(tmp_path / "t.csv", as_text([AXIS, *Y]))
    np.testing.assert_array_equal(read_spectra(path, has_axis=False).values, [AXIS, *Y])
    result = read_spectra(path, coord_columns=2)
    np.testing.assert_array_equal(np.c_[result.coords, result.values], Y)
    np.testing.assert_array_equal(result.axis, AXIS[2:])


def test_thousands_or_decimals(tmp_path):
    path = write_file(tmp_path / "t.txt", "1,234\t3,456\t2,000\n7,100\t1,001\t5,500\n")
    with pytest.raises(InputError, match=r"'1,234'.*--decimal"):
        read_spectra(path)
    assert [read_spectra(path, decimal=mark).values[0, 0] for mark in ",."] == [1.234, 1234]
    assert read_spectra(write_file(path, "1.234,5;3,5;2.000\n7,1;1,5;5,5\n")).values[0].tolist() == [1234.5, 3.5, 2000]


@pytest.mark.parametrize("layout", ["bare", "labels", "axis column", "long"])
@pytest.mark.parametrize("line", [0, 1, 10, -1])
@pytest.mark.parametrize("spoil", [lambda row: row[:-1], lambda row: [*row, 1], lambda row: [*row[:-1], "1.2.3"]])
def test_a_bad_line_is_named(layout, line, spoil, tmp_path):
    rows = [list(row) for row in LAYOUTS[layout][0]]
    line = line % len(rows) or int(layout == "labels")
    rows[line] = spoil(rows[line])
    with pytest.raises(InputError, match=f"line {line + 1} "):
        read_spectra(write_file(tmp_path / "t.csv", as_text(rows)))


@pytest.mark.parametrize(
    ("layout", "row", "column", "cell"),
    [("bare", 0, 0, "about 3"), ("bare", 0, 0, "oops"), ("labels", 0, 9, ""), ("pandas with axis column", 5, 1, "NA")],
)
def test_a_damaged_first_row_or_axis_is_refused(layout, row, column, cell, tmp_path):
    rows = [list(cells) for cells in LAYOUTS[layout][0]]
    rows[row][column] = cell
    with pytest.raises(InputError, match=f"line {row + 1}"):
        read_spectra(write_file(tmp_path / "t.csv", as_text(rows)))


@pytest.mark.parametrize("name", ["raman_emulsion", "raman_carbs", "samson", "jasper"])
def test_real_spectra_need_no_options(name, tmp_path):
    values = scene(name)["Y"][:150].astype(float)
    axis = np.linspace(400, 1000, values.shape[1])
    for table in values, np.r_[[axis], values], np.c_[axis, values.T]:
        np.savetxt(tmp_path / "t.txt", table)
        np.testing.assert_array_equal(read_spectra(tmp_path / "t.txt").values, values)


def test_one_line_of_many_empty_cells_does_not_widen_the_rest(tmp_path):
    with pytest.raises(InputError, match="ragged"):
        read_spectra(write_file(tmp_path / "t.csv", "1,2" + "," * 200_000 + "\n" + "1,2\n" * 100_000))


def test_long_form_must_be_whole_and_on_one_axis(tmp_path):
    rows = long_form(COORDS)
    with pytest.raises(InputError, match=f"line {len(rows) - BANDS + 1} has {BANDS - 3} values"):
        read_spectra(write_file(tmp_path / "t.txt", as_text(rows[:-3])))
    rows[50][2] += 5
    with pytest.raises(InputError, match=r"line 51 .* one axis"):
        read_spectra(write_file(tmp_path / "t.txt", as_text(rows)))


def test_several_sheets_need_a_choice(tmp_path):
    path = sample_files.xlsx(tmp_path, raw=(2 * Y).tolist(), corrected=Y.tolist())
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
        result = read_spectra(write_file(tmp_path / "t.txt", as_text(rows, ";")), **options)
    except InputError as error:
        assert error.__cause__ is None
    else:
        assert result.axis is None or len(result.axis) == result.values.shape[1]
