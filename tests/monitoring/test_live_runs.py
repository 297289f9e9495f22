"""Test the live page's single spectra, layers, earlier runs and commands, and the order of its overview."""

import json
import os
import subprocess
import sys
import urllib.error
import zipfile
from contextlib import ExitStack
from pathlib import Path
from urllib.parse import urlencode

import numpy as np
import pytest
from browsing import (
    HOSTILE_TEXT,
    choose_spectrum,
    click_at,
    expect_spectrum,
    fits_the_window,
    read_column,
    read_source,
    start_dashboard,
    tick_labels,
)
from msgspec.structs import replace
from playwright.sync_api import expect
from processes import fetch, until
from synthetic_spectra import mixtures

from ossmf import Publisher, Spectra
from ossmf.monitoring.status_poller import StatusPoller
from ossmf.wire.address import Endpoint

Y, S, A = mixtures(1200)
AXIS = np.linspace(400, 1800, 60)


def page_url(url, route, name, **more):
    return f"{url}{route}?{urlencode({'name': name} | more)}"


@pytest.mark.slow
def test_a_stack_from_its_first_spectrum_to_a_click_on_each_layer(lab, page, stream):
    z, x, y = np.indices((3, 20, 20)).reshape(3, -1)  # The y coordinate runs fastest.
    coords = np.c_[51234.5 + 0.08 * x, 0.08 * y, -2.0 * z]
    coords[7, 0] = 0
    labels, url = [f"{HOSTILE_TEXT}{number}" for number in range(1200)], start_dashboard(lab)
    about = {
        "axis": AXIS,
        "axis_unit": HOSTILE_TEXT,
        "coord_names": (HOSTILE_TEXT, "y", "z"),
        "metadata": {HOSTILE_TEXT: HOSTILE_TEXT},
    }
    with Publisher(lab.address, stream, known=Spectra(values=S[:1], labels=[HOSTILE_TEXT]), **about) as out:
        out.send(Y[:1], coords[:1], labels[:1])
        page.goto(url)
        page.locator(".tiles a", has_text=stream).locator("svg").click()
        until(lambda: read_source(page, "latest", "data.measured[0]") == Y[0, 0])
        expect(page.locator("#panel")).to_contain_text("No components yet")
        expect(page.locator("#panel .metadata dd")).to_have_text(HOSTILE_TEXT)
        expect(page.locator("#panel .settings")).to_contain_text(f"60 bands, in {HOSTILE_TEXT}")

        out.send(Y[1:800], coords[1:800], labels[1:800])
        expect(page.locator("#depth")).to_have_text("1 of 2: z = -2")
        until(lambda: read_source(page, "spots", "data.number[0].at?.(-1)") == 799)
        expect(page.locator(".component h3").first).to_contain_text(HOSTILE_TEXT)
        expect(page.locator("#not-drawn")).to_contain_text("Spectrum 7 is not drawn")
        assert "51235" in tick_labels(page, "below")
        click_at(page, *coords[465, :2])
        facts = expect_spectrum(page, 465)
        assert (facts["label"], facts[HOSTILE_TEXT], facts["z"], facts["status"]) == (
            labels[465],
            "51234.74",
            "-2",
            "ok",
        )
        np.testing.assert_allclose(read_column(page, "measured"), Y[465], atol=1e-5)

        out.send(Y[800:], coords[800:], labels[800:])
        out.finish()
    expect(page.locator("#depth")).to_have_text("2 of 3: z = -2")  # The chosen layer stays.
    until(lambda: read_source(page, "latest", "data.measured[0]") == Y[-1, 0])
    page.locator("#layer").fill("2")
    expect_spectrum(page, 65)
    np.testing.assert_allclose(read_column(page, "fit"), A[65] @ S, atol=0.05)
    page.reload()
    expect_spectrum(page, 65)
    choose_spectrum(page, 1200)
    expect(page.locator("#fit-panel-note")).to_contain_text("numbered from 0 to 1199")


@pytest.mark.slow
def test_each_run_has_an_address_and_commands_that_work(lab, page, tmp_path):
    name, url = "-a 'b' $(touch made) `touch made`; <i>*", start_dashboard(lab)
    for count, sample in (100, HOSTILE_TEXT), (200, "second"):
        with Publisher(lab.address, name, metadata={"sample": sample}) as out:
            out.send(Y[:count])
            out.finish()

    def paste(purpose):
        line = page.locator(".command", has_text=purpose).locator("code").text_content()
        path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
        subprocess.run(["sh", "-c", line], cwd=tmp_path, env=os.environ | path, input=b"y\n", check=True)

    page.goto(page_url(url, "stream", name))
    expect(page.locator(".facts b").first).to_have_text("200")
    page.locator("#runs").get_by_text("Run 1").click()
    expect(page.locator(".facts b").first).to_have_text("100")
    expect(page.locator("#panel .metadata dd")).to_have_text(HOSTILE_TEXT)
    expect(page.locator("#panel")).to_contain_text("The latest is run 2")
    until(lambda: read_source(page, "spots", "data.x.length") == 100)
    click_at(page, 42, 0.5)
    expect_spectrum(page, 42)
    np.testing.assert_allclose(read_column(page, "measured"), Y[42], atol=1e-5)
    page.get_by_role("button", name="Close").click()
    with page.expect_download() as download:
        page.get_by_text("Download the results").click()
    assert json.loads(zipfile.ZipFile(download.value.path()).read("summary.json"))["n_seen"] == 100

    page.context.grant_permissions(["clipboard-read", "clipboard-write"])
    page.get_by_label("Copy: Export its results").click()
    until(lambda: page.evaluate("navigator.clipboard.readText()").startswith("ossmf export --run 1"))
    paste("Export with its spectra")
    assert len(np.load(next(tmp_path.glob("*/spectra.npz")))["Y"]) == 100
    paste("Unmix it again, with 4 components")
    page.goto(page_url(url, "stream", f"{name}-redo"))
    expect(page.locator(".component")).to_have_count(4)
    page.locator("#panel").get_by_role("link", name=f"{name}, run 1").click()
    expect(page.locator(".component")).to_have_count(3)

    with Publisher(lab.address, name) as out:
        out.send(np.full(60, np.nan))
    page.goto(page_url(url, "stream", name, run=3))
    expect(page.locator("#panel")).to_contain_text("The latest spectrum has no values")
    paste("Abort it")
    expect(page.locator("h1 .state")).to_have_text("aborted")
    paste("Delete it for good")
    expect(page.locator("#panel")).to_contain_text("This stream has no run 3")
    assert not (tmp_path / "made").exists()
    for route in "stream", "download":
        for run in 9, 0, "9" * 30, HOSTILE_TEXT:
            with pytest.raises(urllib.error.HTTPError, match="404"):
                fetch(page_url(url, route, name, run=run))
    page.goto(page_url(url, "stream", name, run=HOSTILE_TEXT))
    expect(page.locator("#panel")).to_contain_text(f"no run {HOSTILE_TEXT}")


@pytest.mark.slow
def test_a_scanning_stream_comes_first_and_the_pages_fit_390_px(new_lab, page):
    lab = new_lab()
    lab.start_worker("--pool", "inline")
    page.set_viewport_size({"width": 390, "height": 844})
    for _ in range(11):
        with Publisher(lab.address, "z" * 128) as out:
            out.send(Y[:40])
            out.finish()
    with ExitStack() as stack:
        live = stack.enter_context(Publisher(lab.address, "z" * 128, metadata={"sample": "w" * 300}))
        live.send(Y[:600])
        for number in range(13):
            with Publisher(lab.address, f"abandoned-{number}") as out:
                out.send(Y[:1])
        page.goto(start_dashboard(lab))

        def leads_while_it_scans():
            live.send(Y[:1])
            firsts = [page.locator(part).first.inner_text() for part in (".tiles a", "tr:has(td)")]
            return all(text.startswith("zzz") and "scanning" in text for text in firsts)

        until(leads_while_it_scans)
    expect(page.locator(".tiles a")).to_have_count(12)
    assert fits_the_window(page)
    page.locator(".tiles a").first.click()
    # Until then the page may be drawn anew, and the trace may move under the mouse.
    expect(page.locator("h1 .state")).to_have_text("idle")
    until(lambda: read_source(page, "spots", "data.x.length") == lab.run("z" * 128).n_logged)
    click_at(page, 300, 0.5)
    expect(page.locator("#fit-panel-body")).to_be_visible()
    assert fits_the_window(page)
    page.get_by_role("button", name="Close").click()
    page.get_by_text("All 12 runs").click()
    expect(page.get_by_role("link", name="Run ")).to_have_count(12)
    assert fits_the_window(page)


def test_what_an_open_run_without_a_worker_is_called(lab, stream):
    with Publisher(lab.address, stream) as out:
        out.send(Y[:1])
        out.flush()
        run = lab.run(stream)
        poller = StatusPoller(Endpoint(lab.address))
        out.finish()
    run = replace(run, worker=None)
    assert poller.state_label(run) == "no worker"
    run = replace(run, parked=True)
    assert poller.state_label(run) == "idle"
    run = replace(run, flags=["stalled"])
    assert poller.state_label(run) == "stalled"
