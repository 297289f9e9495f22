"""Looking into the figures of the report and the live page, and clicking on them."""

import re

import numpy as np
from playwright.sync_api import Error, expect

expect.set_options(timeout=40_000)

HOSTILE = "</script><img src=x onerror=alert(1)> $$\\frac{µ$$ {{ 7*7 }} &amp; \"'"
_VIEW = "Bokeh.index.roots.find(view => view.el === element)"


def serve(lab):
    dashboard = lab.start("dashboard", "--broker", lab.address, "--port", 0)
    return re.search(r"http://\S+", dashboard.line_with("live page"))[0]


def drawn(page, source, expression):
    """None while there is no such source, as when the live page is being drawn anew."""
    data = f"window.Bokeh?.documents[0]?.get_model_by_name('{source}')?.data"
    try:
        return page.evaluate(f"(data => data && {expression})({data})")
    except Error as error:
        if "context was destroyed" not in str(error):
            raise
        return None


def curve(page, column, source="closeup"):
    return np.array(drawn(page, source, f"[...data.{column}]"), float)


def first_map(page):
    """Or the first trace."""
    page.wait_for_function("window.Bokeh?.documents[0]?.is_idle")
    return page.locator(".component .bk-Figure").nth(1)


def click_at(page, x, y):
    """With the mouse, at these coordinates."""
    figure = first_map(page)
    scales = f"(element, [x, y]) => (({{x_scale, y_scale}}) => [x_scale.compute(x), y_scale.compute(y)])({_VIEW}.frame)"
    left, top = figure.evaluate(scales, [float(x), float(y)])
    figure.evaluate("element => scrollBy(0, element.getBoundingClientRect().top - 80)")  # clear of the layer's slider
    figure.click(position={"x": left, "y": top})  # which waits for it to stand still


def ticks(page, side):
    labels = f"""(element, side) => {{
        const axis = {_VIEW}.axis_views.find(axis => axis.panel.side === side)
        return axis.model.formatter.doFormat(axis.tick_coords.major[axis.dimension], axis)
    }}"""
    return first_map(page).evaluate(labels, side)


def expect_spectrum(page, number):
    """Returns what the panel says of it."""
    expect(page.locator("#closeup-number")).to_have_value(str(number))
    expect(page.locator("#closeup-body")).to_be_visible()
    return dict(
        page.locator("#closeup-about tr").evaluate_all(
            "rows => rows.map(row => [...row.cells].map(cell => cell.textContent))"
        )
    )


def choose(page, number):
    page.locator("#closeup-number").fill(str(number))
    page.keyboard.press("Enter")


def fits_the_window(page):
    return not page.locator("html, .card").evaluate_all("all => all.some(one => one.scrollWidth > one.clientWidth)")
