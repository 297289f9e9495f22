"""These helpers read the figures of the report and the live page in a browser, and click on them."""

import re

import numpy as np
from playwright.sync_api import Error, expect

expect.set_options(timeout=40_000)

# This text would do harm if a page read it as HTML, TeX or a template.
HOSTILE_TEXT = "</script><img src=x onerror=alert(1)> $$\\frac{µ$$ {{ 7*7 }} &amp; \"'"
_VIEW = "Bokeh.index.roots.find(view => view.el === element)"


def start_dashboard(lab):
    """Start the live page for the broker, and return its URL."""
    dashboard = lab.start("dashboard", "--broker", lab.address, "--port", 0)
    return re.search(r"http://\S+", dashboard.line_with("live page"))[0]


def read_source(page, source, expression):
    """Evaluate a JavaScript expression on the `data` of a Bokeh data source.

    Return None while there is no such source, as when the live page is being reloaded.
    """
    data = f"window.Bokeh?.documents[0]?.get_model_by_name('{source}')?.data"
    try:
        return page.evaluate(f"(data => data && {expression})({data})")
    except Error as error:
        if "context was destroyed" not in str(error):
            raise
        return None


def read_column(page, column, source="spectrum_fit"):
    return np.array(read_source(page, source, f"[...data.{column}]"), float)


def first_map_or_trace(page):
    page.wait_for_function("window.Bokeh?.documents[0]?.is_idle")
    return page.locator(".component .bk-Figure").nth(1)


def pixel_of(page, x, y):
    """Scroll to the first map or trace, and return where these data coordinates lie within that figure."""
    figure = first_map_or_trace(page)
    scales = f"(element, [x, y]) => (({{x_scale, y_scale}}) => [x_scale.compute(x), y_scale.compute(y)])({_VIEW}.frame)"
    left, top = figure.evaluate(scales, [float(x), float(y)])
    # The figure must be clear of the layer's slider, which sticks to the top of the window.
    figure.evaluate("element => scrollBy(0, element.getBoundingClientRect().top - 80)")
    return {"x": left, "y": top}


def click_at(page, x, y, held_milliseconds=0):
    """Click with the mouse on the first map or trace, at these data coordinates, once the figure stands still."""
    first_map_or_trace(page).click(position=pixel_of(page, x, y), delay=held_milliseconds)


def tick_labels(page, side):
    labels = f"""(element, side) => {{
        const axis = {_VIEW}.axis_views.find(axis => axis.panel.side === side)
        return axis.model.formatter.doFormat(axis.tick_coords.major[axis.dimension], axis)
    }}"""
    return first_map_or_trace(page).evaluate(labels, side)


def expect_spectrum(page, number):
    """Wait until the panel shows this spectrum, and return the details that it lists."""
    expect(page.locator("#fit-panel-number")).to_have_value(str(number))
    expect(page.locator("#fit-panel-body")).to_be_visible()
    return dict(
        page.locator("#fit-panel-details tr").evaluate_all(
            "rows => rows.map(row => [...row.cells].map(cell => cell.textContent))"
        )
    )


def choose_spectrum(page, number):
    page.locator("#fit-panel-number").fill(str(number))
    page.keyboard.press("Enter")


def fits_the_window(page):
    return not page.locator("html, .card").evaluate_all("all => all.some(one => one.scrollWidth > one.clientWidth)")
