"""Test the built wheel, away from the checkout."""

import re
import shutil
from pathlib import Path

import pytest
from environments import install, succeed

ROOT = Path(__file__).parents[2]
# Other tests' processes write and rename files in __pycache__ while this one copies.
NOT_SOURCE = shutil.ignore_patterns(".*", "__pycache__", "build", "*.egg-info", "ossmf-data")


@pytest.mark.slow
def test_the_demo_runs_from_a_wheel(tmp_path, monkeypatch):
    monkeypatch.delenv("PYTHONPATH", raising=False)
    shutil.copytree(ROOT, tmp_path / "source", ignore=NOT_SOURCE)
    python = install(tmp_path / "source", tmp_path)
    shutil.rmtree(tmp_path / "source")

    where = succeed(python, "-c", "import ossmf.broker as b; print(b.__file__)", cwd=tmp_path)
    printed = succeed(python.with_name("ossmf"), "demo", "--seconds", 3, cwd=tmp_path)

    assert where.startswith(str(tmp_path / "env"))
    angles = [float(angle) for angle in re.findall(r"([\d.]+) degrees from the truth", printed)]
    assert len(angles) == 3 and max(angles) < 2
