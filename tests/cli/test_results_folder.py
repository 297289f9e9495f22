"""Test the folder that `unmix` and `export` write, and its report in a real browser."""

import csv
import json

import numpy as np
import pytest
from processes import ossmf, until
from public_data import public
from synthetic_spectra import mixtures

from ossmf import InputError, OnlineSSMF, Publisher, Spectra, asad, rmse
from ossmf.files.spectra import Source
from ossmf.report.content.abundance_sample import AbundanceSample
from ossmf.report.content.reference_matching import ReferenceLibrary
from ossmf.report.export.results_folder import staging_folder, write_results
from ossmf.report.export.sources import unmix_file

CLEAN, S, A = mixtures(1200)
Y = CLEAN.copy()
Y[5], Y[700], Y[900, 20] = np.nan, 0, 50
AXIS = np.linspace(1800, 400, 60)
XY = np.c_[np.arange(1200) % 40 * 0.5 - 3, np.arange(1200) // 40 * 2.0]
HOSTILE_TEXTS = ['=HYPERLINK("x")', "</script><img src=x onerror=alert(1)>", "$$\\frac{µ, {{ 7*7 }}$$"]


def read_table(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def numeric_columns(rows, start):
    return np.array([[float(value or "nan") for name, value in row.items() if name.startswith(start)] for row in rows])


def check_results(folder):
    components, abundances = read_table(folder / "components.csv"), read_table(folder / "abundances.csv")
    summary = json.loads((folder / "summary.json").read_text())
    np.testing.assert_allclose(numeric_columns(components, "axis")[:, 0], AXIS)
    assert asad(S, numeric_columns(components, "component").T) < 0.6
    np.testing.assert_array_equal(np.c_[numeric_columns(abundances, "x"), numeric_columns(abundances, "y")], XY)
    assert {int(row["spectrum"]): row["status"] for row in abundances if row["status"] != "ok"} == {
        5: "rejected: not_finite",
        700: "rejected: dark",
        900: "repaired: spike",
    }
    found = numeric_columns(abundances, "component")
    assert np.isnan(found[[5, 700]]).all()
    assert rmse(np.delete(A, [5, 700], 0), np.delete(found, [5, 700], 0)) < 0.01
    assert (summary["n_seen"], summary["n_rejected"], summary["settings"]["n_components"]) == (1200, 2, 3)
    assert summary["rms_residual"] == pytest.approx(np.std(CLEAN - A @ S), rel=0.05)
    return numeric_columns(components, "component").T


def test_unmix_gives_the_librarys_answer_and_never_overwrites_unasked(tmp_path):
    np.savez(tmp_path / "scan.npz", Y=Y, axis=AXIS, coords=XY)
    assert "WARNING" not in ossmf("unmix", "scan.npz", "-k", 3, cwd=tmp_path).stderr
    folder = tmp_path / "scan-results"
    np.testing.assert_allclose(check_results(folder), OnlineSSMF(3).fit(Y).components_, rtol=1e-9)
    assert 0 < json.loads((folder / "summary.json").read_text())["recent_movement"] < 1
    before = {path.name: path.read_bytes() for path in folder.iterdir()}
    assert "--overwrite" in ossmf("unmix", "scan.npz", "-k", 2, cwd=tmp_path, ok=False).stderr
    np.save(tmp_path / "dull.npy", np.tile(Y[0], (50, 1)))
    failed = ossmf("unmix", "dull.npy", "-k", 3, "--out", folder, "--overwrite", cwd=tmp_path, ok=False)
    assert "too little variety" in failed.stderr
    assert before == {path.name: path.read_bytes() for path in folder.iterdir()}
    np.save(tmp_path / "one.npy", Y[:1])
    assert "holds 1 spectrum" in ossmf("unmix", "one.npy", "-k", 3, cwd=tmp_path, ok=False).stderr
    assert not (tmp_path / "one-results").exists()


@pytest.mark.slow
def test_export_of_an_open_run_a_finished_one_and_an_earlier_one(lab, tmp_path):
    name = "../exported run"

    def export(*options, ok=True):
        return ossmf("export", name, "--broker", lab.address, *options, cwd=tmp_path, ok=ok)

    assert "no stream" in export(ok=False).stderr
    with Publisher(lab.address, name, axis=AXIS) as out:
        out.send(Y, XY)
        out.flush()
        until(lambda: lab.run(name).n_components)
        assert "not finished" in export("--out", "open").stderr
        last = out.finish()
    with Publisher(lab.address, name) as out:
        out.send(np.tile(Y[0], (50, 1)))
        out.finish()
    assert "too little variety" in export(ok=False).stderr
    export("--run", 1)
    assert json.loads((tmp_path / "_exported_run-run1/summary.json").read_text())["recent_movement"] is None
    np.testing.assert_allclose(check_results(tmp_path / "_exported_run-run1"), last.components, rtol=1e-9)


@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("horiba_labspec_map.txt", 398),
        ("horiba_labspec_series.txt", 168),
        ("renishaw_map_spikes.wdf", 225),
        ("envi_bil_emit.hdr", 100),
    ],
)
@pytest.mark.slow
def test_instrument_files_unmix_from_one_command(name, count, tmp_path):
    ossmf("unmix", public(f"files/{name}"), "-k", 3, "--out", tmp_path)
    statuses = [row["status"] for row in read_table(tmp_path / "abundances.csv")]
    assert len(statuses) == count
    assert statuses.count("rejected: dark") + statuses.count("empty") == {398: 257, 168: 58}.get(count, 0)


def write_report(folder, reference=None, **about):
    source = Source(count=len(Y), bands=60, read=lambda start, stop: Y[start:stop], axis=AXIS, **about)
    with staging_folder(folder, overwrite=False) as staging:
        return write_results(
            staging, unmix_file(HOSTILE_TEXTS[1], source, {"n_components": 3}, lambda _: None), reference
        )


@pytest.mark.parametrize("coords", [XY, XY[:, :1], None])
def test_the_report_draws_offline_and_text_stays_text(tmp_path, page, coords):
    fine = np.linspace(500, 2000, 400)
    known = Spectra(
        values=np.array([3 * np.interp(fine, AXIS[::-1], row[::-1]) for row in S]), axis=fine, labels=HOSTILE_TEXTS
    )
    names = () if coords is None else HOSTILE_TEXTS[2 : 2 - coords.shape[1] : -1]
    about = {
        "coords": coords,
        "coord_names": names,
        "labels": HOSTILE_TEXTS * 400,
        "axis_unit": HOSTILE_TEXTS[2],
        "notes": HOSTILE_TEXTS,
    }
    summary = write_report(tmp_path, ReferenceLibrary(known, AXIS, 60), **about)
    assert sorted(one["reference"] for one in summary["components"]) == sorted(HOSTILE_TEXTS)
    assert max(one["angle"] for one in summary["components"]) < 2
    assert [row["label"] for row in read_table(tmp_path / "abundances.csv")[:3]] == [
        "'" + HOSTILE_TEXTS[0],
        *HOSTILE_TEXTS[1:],
    ]

    page.goto((tmp_path / "report.html").as_uri())
    page.wait_for_function("window.Bokeh?.documents[0]?.is_idle")
    assert page.locator(".bk-Figure:visible").count() == 9
    assert page.inner_text("h1") == HOSTILE_TEXTS[1]
    assert all(text in page.inner_text("main") for text in [*HOSTILE_TEXTS, "all zero", "cosmic spike"])
    columns = page.evaluate("Object.keys(Bokeh.documents[0].get_model_by_name('spots').data)")
    assert ("width" in columns) == (coords is XY)


def test_a_reference_that_cannot_be_compared_is_refused():
    with pytest.raises(InputError, match="are the units the same"):
        ReferenceLibrary(Spectra(values=S, axis=AXIS / 1000), AXIS, 60)
    with pytest.raises(InputError, match="59 bands and the spectra 60"):
        ReferenceLibrary(Spectra(values=S[:, 1:]), AXIS, 60)


def test_envi_input_gives_envi_maps(tmp_path):
    write_report(tmp_path, coords=XY, coord_names=("x", "y"), grid=(30, 40), envi={"map info": "{UTM, 1, 1}"})
    header = dict(line.split(" = ") for line in (tmp_path / "abundances.hdr").read_text().splitlines()[1:])
    assert [header[key] for key in ("lines", "samples", "bands", "map info")] == ["30", "40", "3", "{UTM, 1, 1}"]
    image = np.fromfile(tmp_path / "abundances.img", "<f4").reshape(-1, 3)
    np.testing.assert_allclose(image, numeric_columns(read_table(tmp_path / "abundances.csv"), "component"), atol=1e-6)


def test_a_long_runs_figures_draw_on_a_bounded_share(tmp_path, monkeypatch):
    monkeypatch.setattr("ossmf.report.content.abundance_sample.MAX_SAMPLED_SPECTRA", 500)
    result = OnlineSSMF(3).fit(Y)._current()
    abundance_sample = AbundanceSample(3, 60)
    for first in range(0, 12_000, 1200):
        abundance_sample.add(first, Y, XY, result.unmix(Y))
    assert 200 < len(abundance_sample.positions) <= 500
    assert np.median(abundance_sample.positions) == pytest.approx(6000, rel=0.2)
    assert abundance_sample.count_faults(rejected=True) == {"not_finite": 10, "dark": 10}
