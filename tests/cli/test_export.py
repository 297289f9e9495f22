"""An export of a published file is what `unmix` writes for it."""

import csv
import json

import numpy as np
import pytest
from processes import ossmf
from synthetic_spectra import mixtures

from ossmf import Publisher, read_spectra

Y, S, _ = mixtures(120)
AXIS = np.linspace(400, 1800, Y.shape[1])


def write_envi_cube(folder):
    (folder / "cube.img").write_bytes(Y.astype("<f4").tobytes())
    fields = {"samples": 12, "lines": 10, "bands": len(AXIS), "data type": 4, "interleave": "bip", "byte order": 0}
    fields |= {"wavelength units": "nm", "wavelength": f"{{{', '.join(map(str, AXIS))}}}", "map info": "{UTM, 1, 1}"}
    (folder / "cube.hdr").write_text("ENVI\n" + "".join(f"{name} = {value}\n" for name, value in fields.items()))
    return folder / "cube.hdr"


def write_single_files(folder):
    (folder / "scans").mkdir()
    for number, spectrum in enumerate(Y):
        table = np.column_stack([AXIS, spectrum])
        np.savetxt(folder / f"scans/=µ {number}.csv", table, delimiter=",", header="shift (1/cm),counts", comments="")
    return folder / "scans"


def read_rows(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file))


@pytest.mark.slow
@pytest.mark.parametrize("write_input", [write_envi_cube, write_single_files])
def test_export_writes_what_unmix_writes_and_gives_the_spectra_back(lab, stream, tmp_path, write_input):
    source, unmixed_folder, exported_folder = write_input(tmp_path), tmp_path / "unmixed", tmp_path / "exported"
    common = source, "-k", 3, "--method", "paper", "--meta", "sample=lot 7"
    ossmf("unmix", *common, "--out", unmixed_folder)
    ossmf("publish", *common, "--stream", stream, "--broker", lab.address)
    ossmf("export", stream, "--out", exported_folder, "--broker", lab.address)
    names = {path.name for path in unmixed_folder.iterdir()}
    assert names == {path.name for path in exported_folder.iterdir()} and ("abundances.img" in names) == (
        write_input is write_envi_cube
    )
    for name in names - {"summary.json", "report.html"}:
        assert (unmixed_folder / name).read_bytes() == (exported_folder / name).read_bytes(), name
    ours, theirs = (json.loads((folder / "summary.json").read_text()) for folder in (unmixed_folder, exported_folder))
    assert ours.keys() == theirs.keys() and theirs["metadata"] == {"sample": "lot 7"} and theirs["axis_unit"]
    for name in "format", "metadata", "axis_unit", "settings":
        assert ours[name] == theirs[name]

    ossmf("export", stream, "--spectra", "--out", exported_folder, "--overwrite", "--broker", lab.address)
    ossmf("unmix", exported_folder / "spectra.npz", "-k", 3, "--out", exported_folder, "--overwrite")
    original, raw = read_spectra(source), read_spectra(exported_folder / "spectra.npz")
    for name in "values", "axis", "coords", "labels", "axis_unit", "grid", "coord_names":
        np.testing.assert_array_equal(getattr(raw, name), getattr(original, name))


def test_a_run_of_different_blocks_and_instruments_is_exported_whole(lab, stream, tmp_path):
    counts = (1000 * Y).astype(np.int16)
    with Publisher(lab.address, stream, instrument="=left", coord_names=["time (s)"]) as out:
        out.send(counts[:60], coords=np.arange(60), labels="first\nhalf")
    with Publisher(lab.address, stream) as out:
        out.send(counts[60:] + 0.5)
        out.finish()
    ossmf("export", stream, "--spectra", "--out", tmp_path, "--broker", lab.address)
    table, arrivals, raw = (
        read_rows(tmp_path / "abundances.csv"),
        read_rows(tmp_path / "arrivals.csv"),
        tmp_path / "spectra.npz",
    )
    assert [table[row][:3] for row in (0, 60, 61)] == [
        ["spectrum", "label", "time (s)"],
        ["59", "first\nhalf", "59"],
        ["60", "", ""],
    ]
    assert [row[2] for row in arrivals[60:62]] == ["'=left", "publisher 2"] and len(arrivals) == 121
    np.testing.assert_array_equal(read_spectra(raw).values, np.vstack([counts[:60], counts[60:] + 0.5]))


@pytest.mark.slow
def test_known_files_are_interpolated_and_name_their_components(lab, stream, tmp_path):
    fine = np.linspace(1900, 300, 400)
    for name, spectrum in ("water", S[1]), ("glass", S[2]):
        np.savetxt(tmp_path / f"{name}.txt", np.column_stack([fine, 50 * np.interp(fine, AXIS, spectrum)]))
    known = "--known", tmp_path / "water.txt", "--known", tmp_path / "glass.txt"
    ossmf("unmix", write_envi_cube(tmp_path), "-k", 3, *known, "--out", tmp_path / "here")
    ossmf("publish", tmp_path / "cube.hdr", "-k", 3, "--stream", stream, "--broker", lab.address)
    assert "known: 1 is water, 2 is glass" in ossmf("redo", stream, *known, "--broker", lab.address).stdout
    ossmf("export", f"{stream}-redo", "--out", tmp_path / "there", "--broker", lab.address)
    for folder in "here", "there":
        assert read_rows(tmp_path / folder / "components.csv")[0][1:] == [
            "component_1 (water)",
            "component_2 (glass)",
            "component_3",
        ]
