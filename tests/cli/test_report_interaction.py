"""Test the report's single spectra, layers and ticks in a browser, and test its size."""

import csv
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from browsing import (
    HOSTILE_TEXT,
    choose_spectrum,
    click_at,
    expect_spectrum,
    first_map_or_trace,
    fits_the_window,
    pixel_of,
    read_column,
    read_source,
    tick_labels,
)
from playwright.sync_api import expect
from seeds import shifted_seed
from synthetic_spectra import mixtures

from ossmf import OnlineSSMF, Spectra
from ossmf.files.spectra import Source
from ossmf.report.content.embedded_spectra import MAX_REPORT_BYTES, EmbeddedSpectra
from ossmf.report.export.results_folder import write_results
from ossmf.report.export.sources import unmix_file
from ossmf.report.figures.spectrum_fits import SpectrumFits
from ossmf.simulator.effects import Effects
from ossmf.simulator.synthetic import SimulatedSample
from ossmf.wire.messages import Logged

Y, S, A = mixtures(1200)
STEPS = np.c_[np.arange(1200) // 30, np.arange(1200) % 30]  # The y coordinate runs fastest.


def write_report(folder, spectra, *, settings=None, metadata=None, **about):
    source = Source(count=len(spectra), bands=spectra.shape[1], read=lambda start, stop: spectra[start:stop], **about)
    unmixed_source = unmix_file("scan", source, {"n_components": 3} | (settings or {}), lambda _: None)
    write_results(folder, replace(unmixed_source, metadata=metadata or {}))
    return folder / "report.html"


@pytest.mark.slow
def test_a_click_on_a_pixel_shows_its_spectrum_fit_and_residual(tmp_path, page):
    spectra, coords = Y.copy(), STEPS * 0.04 + [51234.5, -20]
    spectra[309], spectra[310, 20], coords[5] = np.nan, 50, 0
    about = {
        "coords": coords,
        "coord_names": (HOSTILE_TEXT, "y"),
        "labels": [f"{HOSTILE_TEXT}{i}" for i in range(1200)],
    }
    known = {"known": Spectra(values=S[:1], labels=[HOSTILE_TEXT])}
    report = write_report(
        tmp_path, spectra, settings=known, metadata={HOSTILE_TEXT: HOSTILE_TEXT}, axis_unit=HOSTILE_TEXT, **about
    )
    page.goto(report.as_uri())
    click_at(page, *coords[308])
    facts = expect_spectrum(page, 308)
    with (tmp_path / "abundances.csv").open(encoding="utf-8-sig", newline="") as file:
        *abundances, residual, status = list(csv.reader(file))[309][4:]
    assert (facts["label"], facts[HOSTILE_TEXT], facts["y"], facts["status"]) == (
        f"{HOSTILE_TEXT}308",
        "51234.9",
        "-19.68",
        status,
    )
    assert page.locator(".abundance").all_inner_texts() == [f"{float(one):.3f}" for one in abundances]
    np.testing.assert_allclose(read_column(page, "measured"), Y[308], atol=1e-5)
    np.testing.assert_allclose(read_column(page, "fit") + read_column(page, "residual"), Y[308], atol=1e-5)
    assert np.sqrt(np.mean(read_column(page, "residual") ** 2)) == pytest.approx(float(residual), rel=1e-3)

    page.get_by_label("Next spectrum").click()
    assert expect_spectrum(page, 309)["status"] == "rejected: not_finite"
    assert np.isnan(read_column(page, "fit")).all()
    page.get_by_label("Next spectrum").click()
    assert expect_spectrum(page, 310)["status"] == "repaired: spike"
    assert read_column(page, "residual").argmax() == 20
    page.keyboard.press("Escape")
    expect(page.locator("#fit-panel")).to_be_hidden()

    assert read_source(page, "spots", "data.c0[0].shape.join()") == "30,40"
    assert page.inner_text("#not-drawn").startswith("Spectrum 5 is not drawn")
    assert {"51235", "51235.5"} <= set(tick_labels(page, "below"))
    assert page.locator(".metadata :is(dt, dd)").all_inner_texts() == [HOSTILE_TEXT] * 2
    assert HOSTILE_TEXT in page.locator(".component h3").first.inner_text()
    assert "memory" not in page.inner_text("main")
    assert page.locator("#embedded-note").count() == 0


def test_a_trace_over_unix_time_at_390_px(tmp_path, page):
    times = 1_800_000_000 + 60.0 * np.arange(100)
    page.set_viewport_size({"width": 390, "height": 844})
    page.goto(write_report(tmp_path, Y[:100], coords=times[:, None], coord_names=("time",)).as_uri())
    click_at(page, 1000 * times[42], 0.5)
    assert expect_spectrum(page, 42)["time"] == "2027-01-15 08:42:00 UTC"
    assert re.fullmatch(r"08:00\s2027-01-15", tick_labels(page, "below")[0])
    assert fits_the_window(page)


@pytest.mark.slow
def test_slow_and_quick_clicks_choose_a_spectrum_and_a_late_drag_does_not(tmp_path, page):
    page.goto(write_report(tmp_path, Y, coords=STEPS, coord_names=("x", "y")).as_uri())
    click_at(page, *STEPS[308], held_milliseconds=600)
    expect_spectrum(page, 308)

    pixels = [pixel_of(page, *STEPS[number]) for number in (100, 700)]
    box = first_map_or_trace(page).bounding_box()
    first, second = ((box["x"] + pixel["x"], box["y"] + pixel["y"]) for pixel in pixels)
    page.mouse.click(*first)
    page.mouse.click(*second)
    expect_spectrum(page, 700)

    page.mouse.move(*first)
    page.mouse.down()
    page.wait_for_timeout(600)
    page.mouse.move(first[0] + 40, first[1] + 40)
    page.mouse.up()
    page.get_by_label("Next spectrum").click()
    expect_spectrum(page, 701)


@pytest.mark.slow
def test_the_layers_of_a_stack(tmp_path, page):
    z, y, x = np.indices((3, 20, 20)).reshape(3, -1)
    page.goto(write_report(tmp_path, Y, coords=np.c_[x, y, 2.5 * z], coord_names=("x", "y", HOSTILE_TEXT)).as_uri())
    click_at(page, 3, 2)
    expect_spectrum(page, 43)
    page.locator("#layer").fill("2")
    expect_spectrum(page, 843)
    assert page.locator("#depth").text_content() == f"3 of 3: {HOSTILE_TEXT} = 5"
    assert np.abs(read_column(page, "c0[0]", "spots")[:, None] - A[800:]).max(axis=0).min() < 0.06
    scale = "element => Bokeh.index.roots.find(view => view.el === element).model.right[0].color_mapper.metrics.max"
    top = page.locator(".fit .bk-Figure").first.evaluate(scale)
    choose_spectrum(page, 400)
    expect(page.locator("#depth")).to_contain_text("2 of 3")
    assert (
        page.locator(".fit .bk-Figure").first.evaluate(scale) == top >= read_column(page, "residual[0]", "spots").max()
    )


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(1, 200, 200), (40, 64, 64)])
def test_a_large_map_stays_within_the_stated_size(tmp_path, page, shape):
    assert f"{MAX_REPORT_BYTES / 1e6:.0f} MB" in (Path(__file__).parents[2] / "docs/results.md").read_text("utf-8")
    coords = np.indices(shape).reshape(3, -1)[::-1].T.astype(float)
    spectra = SimulatedSample(count=len(coords), bands=1000 if shape[0] == 1 else 60, snr=40, seed=1).spectra()
    labels = [f"{HOSTILE_TEXT} {number}" for number in range(len(coords))]
    report = write_report(tmp_path, spectra, coords=coords, coord_names=("x", "y", "z"), labels=labels)
    assert 0.9 * MAX_REPORT_BYTES < report.stat().st_size <= MAX_REPORT_BYTES

    page.goto(report.as_uri())
    first_map_or_trace(page)
    expect(page.locator("#embedded-note")).to_contain_text(f"of the {len(coords):,} spectra")
    click_at(page, 30, 30)
    expect(page.locator("#fit-panel-note")).to_contain_text("This is the nearest")
    shown = int(page.input_value("#fit-panel-number"))
    assert np.abs(coords[shown] - [30, 30, 0]).max() < 10
    np.testing.assert_allclose(read_column(page, "measured"), spectra[shown], atol=1e-4 * spectra[shown].max())


def test_the_embedded_spectra_include_the_worst_and_do_not_depend_on_the_blocks(monkeypatch):
    monkeypatch.setattr("ossmf.report.content.embedded_spectra.MAX_REPORT_BYTES", 20_000)
    residuals = np.random.default_rng(0).random(1200)
    chosen = []
    for rows in 7, 1200:
        embedded = EmbeddedSpectra(bands=60, n_coords=0)
        for first in range(0, 1200, rows):
            embedded.add(first, Logged(Y[first : first + rows], None), residuals[first : first + rows])
        numbers, block = embedded.choose(50)
        np.testing.assert_array_equal(block.spectra, Y[numbers])
        chosen.append(numbers.tolist())
    assert chosen[0] == chosen[1] and len(set(chosen[0])) == 50
    assert set(np.argsort(residuals)[-5:]) <= set(chosen[0])


@pytest.mark.parametrize("normalize", [False, True, "auto"])
@pytest.mark.parametrize("baseline_and_counts", [False, True])
def test_the_fit_leaves_the_residual_that_the_table_gives(normalize, baseline_and_counts):
    spectra = SimulatedSample(
        count=300, bands=80, snr=30, seed=shifted_seed(1), effects=Effects(fluorescence=1, total=0.3)
    ).spectra()
    result = (
        OnlineSSMF(3, normalize=normalize, baseline=baseline_and_counts, counts=baseline_and_counts)
        .fit(spectra)
        ._current()
    )
    unmixed = result.unmix(spectra)
    residuals = spectra - SpectrumFits.from_result(result, spectra).curves
    residuals /= spectra.sum(axis=1, keepdims=True) if normalize is True else 1
    faultless = unmixed.faults == 0
    assert faultless.mean() > 0.9
    np.testing.assert_allclose(
        np.sqrt(np.mean(residuals**2, axis=1))[faultless], unmixed.residual[faultless], rtol=1e-5
    )
