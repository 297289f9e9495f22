"""These helpers find the repository's deployment and monitoring files, and run the tools that check them."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

ROOT = Path(__file__).parents[2]
DEPLOY, PROMETHEUS, GRAFANA = ROOT / "deploy", ROOT / "monitoring/prometheus", ROOT / "monitoring/grafana"
PATH = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])


def tool(name):
    """Return the path of a program, or skip the test if it is not installed."""
    return shutil.which(name, path=PATH) or pytest.skip(f"{name} is not installed")


def run(name, *arguments, **keywords):
    """Run a program, which must succeed. Return all that it printed."""
    done = subprocess.run([tool(name), *map(str, arguments)], capture_output=True, text=True, **keywords)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def load(path):
    return yaml.safe_load(path.read_text())
