"""Test that the live page ends on the reader's last choice and the run's last result, however late answers arrive."""

import json

import numpy as np
import pytest
from browsing import choose_spectrum, click_at, expect_spectrum, read_column, read_source, start_dashboard
from playwright.sync_api import expect
from processes import fetch, until
from synthetic_spectra import mixtures

from ossmf import Publisher

pytestmark = pytest.mark.slow

Y, S, A = mixtures(1200)
# The stack has three layers of 400 spectra, and each new layer comes before the others on the slider.
COORDS = np.array([(x, y, -z) for z, y, x in np.ndindex(3, 20, 20)], float)
STATE, SPECTRUM = "stream.json", "spectrum.json"
# This is longer than the pause between the page's refreshes.
PAUSE_MILLISECONDS = 1000


class LateAnswers:
    """Keeps the server's answers from the page until the test lets them through."""

    def __init__(self, page):
        self._page = page
        page.evaluate("""() => {
            const sendRequest = window.fetch;
            window.late = { routes: [], held: [] };
            window.fetch = async (url, options) => {
                const response = await sendRequest(url, options);
                const route = url.split("?")[0];
                if (late.routes.includes(route)) await new Promise((deliver) => late.held.push({ url, deliver }));
                return response;
            };
        }""")

    def hold(self, route):
        self._page.evaluate("route => late.routes.push(route)", route)

    def wait_until_spectrum_is_held(self, number):
        self._page.wait_for_function("end => late.held.some(({ url }) => url.endsWith(end))", arg=f"number={number}")

    def deliver_oldest(self):
        """Leave the page time to ask again, and then deliver one answer."""
        self._page.wait_for_timeout(PAUSE_MILLISECONDS)
        self._page.wait_for_function("late.held.length")
        self._page.evaluate("late.held.shift().deliver()")

    def release(self, route):
        """Deliver this route's answers, now and from here on, and leave the page time to act on them."""
        release = """route => {
            late.routes = late.routes.filter((other) => other !== route);
            for (const answer of late.held) if (answer.url.startsWith(route)) answer.deliver();
        }"""
        self._page.evaluate(release, route)
        self._page.wait_for_timeout(PAUSE_MILLISECONDS)


@pytest.fixture(scope="module")
def url(lab):
    return start_dashboard(lab)


@pytest.fixture
def publisher(lab, stream):
    """The settings are fixed, because the page would be loaded again if the run's assumptions changed."""
    with Publisher(lab.address, stream, coord_names=("x", "y", "z"), baseline=False, normalize=False) as out:
        out.send(Y[:800], COORDS[:800])
        yield out


@pytest.fixture
def answers(url, page, stream, publisher):
    """The page shows spectrum 465 of an open run that has two of its three layers."""
    until(lambda: len(state_on_server(url, stream).get("depths", [])) == 2)
    page.goto(f"{url}stream?name={stream}#spectrum=465")
    expect_spectrum(page, 465)
    expect(page.locator("#depth")).to_have_text("1 of 2: z = -1")
    until(lambda: read_source(page, "spots", "data.number[0].at(-1)") == 799)
    return LateAnswers(page)


def state_on_server(url, stream):
    return json.loads(fetch(f"{url}{STATE}?name={stream}"))


def expect_choice(page, number, layer):
    expect_spectrum(page, number)
    expect(page.locator("#depth")).to_have_text(layer)


def test_a_chosen_layer_stays_when_a_refresh_falls_due_before_it_arrives(page, answers):
    answers.hold(STATE)
    page.locator("#layer").fill("1")
    for _ in range(2):
        answers.deliver_oldest()
    answers.release(STATE)
    expect_choice(page, 65, layer="2 of 2: z = 0")


def test_a_late_spectrum_does_not_take_back_the_layer_chosen_after_it(page, answers):
    answers.hold(SPECTRUM)
    click_at(page, *COORDS[470, :2])
    answers.wait_until_spectrum_is_held(470)
    answers.hold(STATE)
    page.locator("#layer").fill("1")
    answers.release(SPECTRUM)
    answers.release(STATE)
    expect_choice(page, 70, layer="2 of 2: z = 0")


def test_a_late_layer_does_not_take_back_the_spectrum_chosen_after_it(page, answers):
    answers.hold(STATE)
    answers.hold(SPECTRUM)
    page.locator("#layer").fill("1")
    choose_spectrum(page, 470)
    answers.wait_until_spectrum_is_held(470)
    answers.release(STATE)
    answers.release(SPECTRUM)
    expect_choice(page, 470, layer="1 of 2: z = -1")


def test_the_layer_does_not_wait_for_a_fit(page, answers):
    answers.hold(SPECTRUM)
    for index, layer in ("1", "2 of 2: z = 0"), ("0", "1 of 2: z = -1"), ("1", "2 of 2: z = 0"):
        page.locator("#layer").fill(index)
        expect(page.locator("#depth")).to_have_text(layer)
    answers.release(SPECTRUM)
    expect_choice(page, 65, layer="2 of 2: z = 0")


def test_each_step_counts_although_the_one_before_has_no_answer_yet(page, answers):
    answers.hold(SPECTRUM)
    for _ in range(5):
        page.get_by_label("Next spectrum").click()
    answers.release(SPECTRUM)
    expect_choice(page, 470, layer="1 of 2: z = -1")


def test_a_spectrum_that_could_not_be_shown_appears_once_it_can(page, publisher, answers):
    choose_spectrum(page, 900)
    expect(page.locator("#fit-panel-note")).to_contain_text("numbered from 0 to 799")
    publisher.send(Y[800:], COORDS[800:])
    expect(page.locator("#fit-panel-details")).to_contain_text("x0y5z-2")
    expect(page.locator("#fit-panel-note")).to_be_hidden()


def test_a_spectrum_brings_its_own_layer_before_the_page_knows_of_a_new_one(url, page, stream, publisher, answers):
    answers.hold(STATE)
    publisher.send(Y[800:], COORDS[800:])
    until(lambda: len(state_on_server(url, stream)["depths"]) == 3)
    choose_spectrum(page, 470)
    expect(page.locator("#fit-panel-details")).to_contain_text("x10y3z-1")
    answers.release(STATE)
    expect_choice(page, 470, layer="2 of 3: z = -1")


def test_a_late_fit_gives_way_to_one_by_the_final_components(url, page, stream, publisher, answers):
    answers.hold(SPECTRUM)
    choose_spectrum(page, 470)
    answers.wait_until_spectrum_is_held(470)
    publisher.send(Y[800:], COORDS[800:])
    components = publisher.finish().components
    until(lambda: len(state_on_server(url, stream)["depths"]) == 3)
    page.wait_for_timeout(3 * PAUSE_MILLISECONDS)
    answers.release(SPECTRUM)

    def fit_is_a_mixture_of_the_final_components():
        fit = read_column(page, "fit")
        abundances = np.linalg.lstsq(components.T, fit)[0]
        return np.allclose(abundances @ components, fit, rtol=0, atol=1e-9)

    expect(page.locator("#fit-panel-details")).to_contain_text("x10y3z-1")
    until(fit_is_a_mixture_of_the_final_components)


def test_a_slow_reload_is_left_to_finish(url, page, lab, stream):
    page.goto(f"{url}stream?name={stream}")
    expect(page.locator("main")).to_contain_text("no such stream yet")
    held = []
    page.route("**/stream?*", lambda route: held.append(route))
    with Publisher(lab.address, stream) as out:
        out.send(Y)
        out.finish()
    until(lambda: page.wait_for_timeout(100) or held)
    page.wait_for_timeout(3 * PAUSE_MILLISECONDS)
    assert len(held) == 1
    held[0].continue_()
    page.unroute_all()
    expect(page.locator("main")).to_contain_text("along the run")
