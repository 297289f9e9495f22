import re
from contextlib import ExitStack

import pytest
from hypothesis import HealthCheck, settings
from processes import Lab

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=60, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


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
def stream(request):
    return re.sub(r"\W", "-", request.node.name)
