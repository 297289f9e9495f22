"""Text in the manner of various instruments' software is read without options.

The samples imitate such exports from memory, and were not written by that software.
"""

import numpy as np
import pytest
from sample_files import AXIS, Y, as_text, write_file

from ossmf import read_spectra

PAIRS, PIXELS = np.c_[AXIS, Y[0]], np.arange(len(AXIS))
SETTINGS = "".join(f"Setting {name},{value}\n" for value, name in enumerate("abcdefghijklmnopqrstuvwxyz" * 3))

# Each entry has the text, and the number of spectra that it holds.
EXPORTS = {
    "sections": ("[Header]\nSizeX = 3\nSizeY = 1\n\n[Data]\nX-Axis,a,b,c\n" + as_text(np.c_[AXIS, Y[:3].T]), 3),
    "markers": (">>>>>Begin<<<<<\n" + as_text(PAIRS, "\t").replace(".", ",") + ">>>>>End<<<<<\n", 1),
    "settings above and below": (SETTINGS + "XYDATA\n" + as_text(PAIRS) + "\n##### Extended\n" + SETTINGS, 1),
    "settings above a wide table": (SETTINGS + "\n" + as_text(np.c_[AXIS, Y.T]), 24),
    "settings below": (as_text(PAIRS, "\t") + "\n\nDate and Time:   Mon 3 10:00 2020\nTemperature (C):   -60\n", 1),
    "one value a header line": (
        "PE IR\nx.sp\n19/03/04\n4\n2.000000\n400\n#GR\ncm-1\n1.0\n0.0\n40\n#DATA\n" + as_text(PAIRS, "\t"),
        1,
    ),
    "count first": ("40\n" + as_text(PAIRS, " "), 1),
    "units row": ("Wave   ;Sample   ;Dark\n[nm]   ;[counts] ;[counts]\n\n" + as_text(np.c_[AXIS, Y[:2].T], " ;"), 1),
    "quoted title": ('"Sample 1 - RawData"\n"Wavelength nm.","Abs."\n' + as_text(PAIRS), 1),
    "pixel column": ("Pixel,Wavenumber,Processed\n" + as_text(np.c_[PIXELS, PAIRS]), 1),
    "two axes": ("Pixel,Wavelength,Wavenumber,Processed\n" + as_text(np.c_[PIXELS, 1e7 / (12000 - AXIS), PAIRS]), 1),
    "pairs with a log below": (
        "a,,b,,\nWavelength (nm),Abs,Wavelength (nm),Abs,\n"
        + as_text(np.c_[PAIRS, AXIS, Y[1]]).replace("\n", ",\n")
        + "\na\nCollection Time: 1/2/2020 10:00\nScan Rate (nm/min)   600\n",
        2,
    ),
    "frames": (
        "ROI,Frame,Row,Column,Wavelength,Intensity\n"
        + as_text((1, frame + 1, 0, i, AXIS[i], Y[frame, i]) for frame in range(3) for i in PIXELS),
        3,
    ),
    "clock times": (
        "Data from x\n>>>>>Begin<<<<<\n"
        + as_text(
            [["", "", *AXIS], *([f"10:00:{i:02}.5", 1600000000000 + 100 * i, *y] for i, y in enumerate(Y))], "\t"
        ),
        24,
    ),
    "depth scan": ("#Laser=\t532\n" + as_text([["", *AXIS], *np.c_[np.arange(24) - 11.5, Y]], "\t"), 24),
    "line scan": (as_text((3.5, y, x, v) for y in range(2) for x, v in zip(AXIS, Y[y], strict=True)), 2),
    "single in long form": ("#Wave\t\t#Intensity\n" + as_text(PAIRS, "\t"), 1),
    "Excel's hint": ("sep=;\n" + as_text([AXIS, *Y], ";"), 24),
    "generic names": ("x,y\n" + as_text(PAIRS), 1),
    "numbered spectra": ("x,y1,y2,y3\n" + as_text(np.c_[AXIS, Y[:3].T]), 3),
    "concentrations": (as_text([["id", "pH", *AXIS], *([f"s{i}", 7 + i % 3, *y] for i, y in enumerate(Y))]), 24),
}


@pytest.mark.parametrize("name", EXPORTS)
def test_exports_need_no_options(name, tmp_path):
    text, count = EXPORTS[name]
    result = read_spectra(write_file(tmp_path / "export.txt", text))
    np.testing.assert_array_equal(result.values, Y[:count])
    np.testing.assert_array_equal(result.axis, AXIS)
