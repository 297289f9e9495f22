"""Test the results and the report where there is more than mixing: a background, varying brightness, empty spectra."""

import json

import numpy as np
import pytest
from seeds import shifted_seed

from ossmf.files.spectra import Source
from ossmf.presentation import wording
from ossmf.report.export.results_folder import staging_folder, write_results
from ossmf.report.export.sources import unmix_file
from ossmf.simulator.effects import Effects
from ossmf.simulator.synthetic import SimulatedSample

CHROMATOGRAM = SimulatedSample(count=1000, bands=100, snr=45, seed=shifted_seed(1), process="chromatogram")
MAP = SimulatedSample(
    count=1600, bands=200, snr=30, purity=1, seed=shifted_seed(1), effects=Effects(fluorescence=1, total=0.3)
)


def write_report(folder, sample, about=None, **settings):
    spectra = sample.spectra()
    source = Source(count=sample.count, bands=sample.bands, read=lambda start, stop: spectra[start:stop], **about or {})
    with staging_folder(folder, overwrite=True) as staging:
        write_results(staging, unmix_file("run", source, {"n_components": 3} | settings, lambda _: None))
    return json.loads((folder / "summary.json").read_text(), parse_constant=pytest.fail)


def read_table(path):
    rows = np.genfromtxt(path, delimiter=",", names=True, dtype=None)
    return np.column_stack([rows[f"component_{i}"] for i in (1, 2, 3)]), rows["status"]


def read_column(page, source, column):
    return np.array(page.evaluate(f"[...Bokeh.documents[0].get_model_by_name('{source}').data.{column}]"))


def open_report(page, folder):
    page.goto((folder / "report.html").as_uri())
    page.wait_for_function("window.Bokeh?.documents[0]?.is_idle")
    return page.inner_text("main")


def test_a_chromatogram_has_amounts_and_empty_stretches(tmp_path, page):
    summary = write_report(tmp_path, CHROMATOGRAM, {"grid": (25, 40), "envi": {}})
    (amounts, statuses), (abundances, _) = read_table(tmp_path / "amounts.csv"), read_table(tmp_path / "abundances.csv")
    empty = statuses == "empty"
    assert (summary["summary_version"], summary["n_rejected"], summary["n_empty"]) == (1, 0, empty.sum())
    assert empty[:150].mean() > 0.95 and not empty[350:650].any()
    assert not amounts[empty].any() and np.isnan(abundances[empty]).all()
    assert np.corrcoef(amounts.T, CHROMATOGRAM.amounts().T)[:3, 3:].max(axis=0).min() > 0.99
    np.testing.assert_allclose(np.fromfile(tmp_path / "amounts.img", "<f4").reshape(-1, 3), amounts, rtol=1e-6)

    write_report(tmp_path, CHROMATOGRAM)
    assert "their amount along the run" in open_report(page, tmp_path)
    np.testing.assert_allclose(read_column(page, "spots", "c0"), amounts[:, 0], rtol=1e-6)


def test_without_varying_brightness_there_are_no_amounts_not_even_earlier_ones(tmp_path):
    write_report(tmp_path, CHROMATOGRAM)
    summary = write_report(tmp_path, SimulatedSample(count=200, bands=30, snr=40), method="paper")
    assert summary["uncertainty"] == [None] * 3
    assert not (tmp_path / "amounts.csv").exists()


def test_the_report_shows_the_uncertainty_and_what_was_taken_out(tmp_path, page):
    coords = np.c_[np.arange(MAP.count) % 40, np.arange(MAP.count) // 40]
    summary = write_report(tmp_path, MAP, {"coords": coords, "coord_names": ("x", "y")})
    page.set_viewport_size({"width": 1060, "height": 900})
    text = open_report(page, tmp_path)
    assert "allows for a varying background and varying brightness" in text
    assert f"may be off by {wording.angle(summary['uncertainty'][0])}°" in text
    assert page.locator(".taken .bk-Figure").count() == 2
    assert (read_column(page, "components", "high0") - read_column(page, "components", "low0")).mean() > 0
    assert read_column(page, "background", "under0").mean() < read_column(page, "background", "under2").mean()
    for card in page.locator(".card:has(.bk-Figure)").all():
        assert card.evaluate("card => card.scrollWidth <= card.clientWidth")


def test_wording():
    assert wording.describe_assumptions({"normalize": False, "baseline": False, "counts": False}) == "plain mixing only"
    assert (
        wording.describe_assumptions({})
        == wording.uncertainties([None, np.nan])
        == wording.largest_uncertainty([None])
        == ""
    )
    assert wording.uncertainties([0.01, None, 12.3]) == "0.1, ? and 12"
    assert wording.largest_uncertainty([np.nan, 2.04, 1]) == "2.0"
    assert wording.settings({"eps1": 0, "counts": False, "memory": None, "known": []}) == "eps1=0, counts=False"
    assert wording.settings({"memory": 500, "known": ["water", "glass"]}) == "memory=500, known=[water, glass]"
    assert wording.spectra_not_drawn([]) == ""
    assert wording.spectra_not_drawn(range(9)).startswith("Spectra 0, 1, 2, 3, 4 and more are not drawn")
