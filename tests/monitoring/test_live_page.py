"""Test the live page in a real browser."""

import io
import re
import urllib.error
import urllib.request
import zipfile

import numpy as np
import pytest
from browsing import read_source, start_dashboard
from playwright.sync_api import expect
from processes import Process, fetch, gone, until
from seeds import shifted_seed
from synthetic_spectra import mixtures

from ossmf import Publisher
from ossmf.simulator.effects import Effects
from ossmf.simulator.synthetic import SimulatedSample

Y, S, A = mixtures(2400)
XY = np.c_[np.arange(2400) % 60, np.arange(2400) // 60]
AXIS = np.linspace(1800, 400, 60)
NAME = "<img src=x onerror=alert(1)> a&b=c/é?#{{ 7*7 }}"


@pytest.mark.slow
def test_from_empty_to_a_finished_map_through_an_outage(new_lab, page):
    lab = new_lab()
    page.goto(start_dashboard(lab))
    main = page.locator("main")
    expect(main).to_contain_text("No instrument has published yet")
    expect(main).to_contain_text("No worker is connected")
    lab.start_worker("--pool", "inline")
    with Publisher(lab.address, NAME, axis=AXIS, timeout=60) as out:
        out.send(Y[:1200], XY[:1200])
        expect(page.locator(".tiles img")).to_have_count(1)
        page.get_by_role("link", name=NAME, exact=True).click()
        expect(page.locator("h1")).to_contain_text(NAME)
        expect(page.locator(".bk-Figure:visible")).to_have_count(10)
        until(lambda: read_source(page, "spots", "data.c0[0].shape?.join()") == "20,60")
        page.evaluate("window.sameVisit = true")

        lab.kill_broker()
        expect(main).to_contain_text("The broker is away")
        expect(page.locator(".bk-Figure:visible")).to_have_count(10)
        assert page.evaluate("window.sameVisit")
        lab.start_broker()
        expect(main).not_to_contain_text("The broker is away")

        out.send(Y[1200:], XY[1200:])
        final = out.finish()
    expect(page.locator("h1 .state")).to_have_text("finished")
    until(lambda: np.array_equal(read_source(page, "components", "[...data.c0]"), final.components[0]))
    until(lambda: read_source(page, "spots", "data.c0[0].shape?.join()") == "40,60")
    assert page.evaluate("window.sameVisit")
    assert read_source(page, "components", "[...data.x]") == AXIS.tolist()
    truth = A[:, np.linalg.norm(S - final.components[0], axis=1).argmin()]
    until(lambda: np.abs(read_source(page, "spots", "[...data.c0[0]]") - truth).max() < 0.06)

    page.locator("#history-slider").fill("0")
    expect(page.locator("#history-label")).to_contain_text("Components after")
    assert not np.array_equal(read_source(page, "components", "[...data.c0]"), final.components[0])
    with page.expect_download() as download:
        page.get_by_text("Download the results").click()
    archive = zipfile.ZipFile(io.BytesIO(download.value.path().read_bytes()))
    assert len(archive.read("abundances.csv").splitlines()) == 2401


@pytest.mark.slow
def test_traces_without_coordinates_and_only_reading(lab, page, stream):
    url = start_dashboard(lab)
    page.goto(f"{url}stream?name={stream}")
    expect(page.locator("main")).to_contain_text("no such stream yet")
    with Publisher(lab.address, stream) as out:
        out.send(Y[:1000])
        out.finish()
    expect(page.locator("main")).to_contain_text("along the run")
    until(lambda: read_source(page, "spots", "data.x.length") == 1000)
    assert fetch(f"{url}readyz") == "ok\n"
    for request, status in [
        (urllib.request.Request(url, b"x"), 501),
        (urllib.request.Request(url, headers={"Host": "elsewhere.example"}), 403),
        (f"{url}download?name=nothing", 404),
    ]:
        with pytest.raises(urllib.error.HTTPError, match=str(status)):
            fetch(request)


@pytest.mark.slow
def test_an_open_run_shows_its_background_and_uncertainty(lab, page, stream):
    sample = SimulatedSample(
        count=2000, bands=200, snr=30, purity=1, seed=shifted_seed(1), effects=Effects(fluorescence=1)
    )
    page.goto(f"{start_dashboard(lab)}stream?name={stream}")
    with Publisher(lab.address, stream) as out:
        out.send(sample.spectra())
        expect(page.locator("#panel")).to_contain_text("allows for a varying background")
        expect(page.locator("#panel")).to_contain_text("largest uncertainty")
        expect(page.locator(".taken .bk-Figure")).to_have_count(1)
        until(lambda: read_source(page, "background", "data.under2[50] > data.under0[50]"))
        until(lambda: read_source(page, "components", "data.high0.some((high, band) => high > data.low0[band])"))
        out.finish()


@pytest.mark.slow
def test_the_demo_can_keep_its_page_up():
    with Process("demo", "--keep", "--seconds", 1) as demo:
        for _ in range(3):
            demo.line_with("from the truth")
        url = re.search(r"live page at (\S+)", demo.errors_so_far())[1]
        until(lambda: fetch(url).count("data:image/png") == 3)
        children = demo.descendants()
        demo.terminate()
        assert demo.wait(30) == 0
        until(lambda: gone(children))
