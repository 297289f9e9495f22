"""Test the built wheel, away from the checkout."""

import re
import shutil

import pytest
from environments import copy_of_source, install, succeed


@pytest.mark.slow
def test_the_demo_runs_from_a_wheel(tmp_path, monkeypatch):
    monkeypatch.delenv("PYTHONPATH", raising=False)
    source = copy_of_source(tmp_path)
    python = install(source, tmp_path)
    shutil.rmtree(source)

    where = succeed(python, "-c", "import ossmf.broker as b; print(b.__file__)", cwd=tmp_path)
    printed = succeed(python.with_name("ossmf"), "demo", "--seconds", 3, cwd=tmp_path)

    assert where.startswith(str(tmp_path / "env"))
    angles = [float(angle) for angle in re.findall(r"([\d.]+) degrees from the truth", printed)]
    assert len(angles) == 3 and max(angles) < 2
