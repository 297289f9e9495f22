"""The repository's operating files, and the tools that check them."""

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
    return shutil.which(name, path=PATH) or pytest.skip(f"{name} is not installed")


def run(name, *arguments, **keywords):
    """It must succeed. Returns all that it printed."""
    done = subprocess.run([tool(name), *map(str, arguments)], capture_output=True, text=True, **keywords)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def load(path):
    return yaml.safe_load(path.read_text())
