"""The built wheel, away from the checkout."""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

ROOT = Path(__file__).parents[2]


def test_the_demo_runs_from_a_wheel(tmp_path):
    shutil.copytree(ROOT, tmp_path / "source", ignore=shutil.ignore_patterns(".*", "build", "*.egg-info", "ossmf-data"))
    subprocess.run(
        [sys.executable, "-m", "build", "-o", tmp_path, tmp_path / "source"], check=True, capture_output=True
    )
    shutil.rmtree(tmp_path / "source")
    venv.create(tmp_path / "env", symlinks=True)
    python = tmp_path / "env/bin/python"
    pip = [sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", *tmp_path.glob("*.whl")]
    subprocess.run(pip, check=True, capture_output=True)
    # The dependencies are borrowed from this environment. Its editable ossmf is not: that needs its own .pth file.
    [packages] = tmp_path.glob("env/lib/*/site-packages")
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    env = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}

    where = subprocess.check_output(
        [python, "-c", "import ossmf.broker as b; print(b.__file__)"], cwd=tmp_path, env=env
    )
    demo = subprocess.run(
        [python.with_name("ossmf"), "demo", "--seconds", "3"], cwd=tmp_path, env=env, capture_output=True, text=True
    )

    assert where.decode().startswith(str(packages))
    assert demo.returncode == 0, demo.stderr
    angles = [float(angle) for angle in re.findall(r"([\d.]+) degrees from the truth", demo.stdout)]
    assert len(angles) == 3 and max(angles) < 2
