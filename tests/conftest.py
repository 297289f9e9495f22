import re
import shutil
from contextlib import ExitStack

import pytest
from hypothesis import HealthCheck, settings
from playwright.sync_api import sync_playwright
from processes import Lab
from seeds import GLOBAL_SEED, SEED_VARIABLE

# Hypothesis also draws on constants in whichever of our modules are loaded, so even these examples vary with the
# tests that ran before. A failure that comes and goes is a real one: keep the example that it prints as a test.
settings.register_profile(
    "seeded",
    derandomize=not GLOBAL_SEED,
    deadline=None,
    database=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_configure(config):
    """Hypothesis follows the global seed too, unless --hypothesis-seed gives it another."""
    if GLOBAL_SEED and config.option.hypothesis_seed is None:
        config.option.hypothesis_seed = str(GLOBAL_SEED)


def pytest_report_header():
    return f"{SEED_VARIABLE}={GLOBAL_SEED}"


@pytest.fixture(scope="session")
def lab(tmp_path_factory):
    """A broker and a worker that tests share, each on its own streams."""
    with ExitStack() as stack:
        made = Lab(stack, tmp_path_factory.mktemp("lab"))
        made.worker = made.start_worker()
        yield made


@pytest.fixture
def new_lab(tmp_path):
    """Starts a broker of the test's own, with these options and no worker."""
    with ExitStack() as stack:
        yield lambda *options: Lab(stack, tmp_path / "data", *options)


@pytest.fixture
def page():
    """A page in headless Chromium. It must log no error, and ask nothing of any other machine."""
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not installed")
    quiet = ["gpu", "quic", "background-networking", "component-update", "sync"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=[f"--disable-{name}" for name in quiet])
        made, faults = browser.new_page(viewport={"width": 1300, "height": 900}), []
        made.on("pageerror", lambda error: faults.append(str(error)))
        made.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        made.route(
            re.compile(r"^https?://(?!127\.0\.0\.1:)"), lambda route: (faults.append(route.request.url), route.abort())
        )
        yield made
        browser.close()
    assert faults == []


@pytest.fixture
def stream(request):
    return re.sub(r"\W", "-", request.node.name)
