"""ossmf installed as a user has it, away from the checkout and without the network."""

import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

ROOT = Path(__file__).parents[1]
# Other tests' processes write and rename files in __pycache__ while a copy is made.
NOT_SOURCE = shutil.ignore_patterns(
    ".git", ".venv", ".*_cache", ".hypothesis", "__pycache__", "build", "*.egg-info", "ossmf-data"
)


def succeed(*command, **keywords):
    """Run a command that must succeed, and return what it printed."""
    done = subprocess.run([*map(str, command)], capture_output=True, text=True, **keywords)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def copy_of_source(folder):
    return Path(shutil.copytree(ROOT, folder / "source", ignore=NOT_SOURCE))


def install(source, folder):
    """Build a source tree, by way of its sdist, and install the wheel in a new environment. Returns its Python."""
    succeed(sys.executable, "-m", "build", "--no-isolation", "--outdir", folder / "dist", source)
    [wheel] = folder.glob("dist/*.whl")
    venv.create(folder / "env", symlinks=True)
    python = folder / "env/bin/python"
    succeed(sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", "--no-index", wheel)
    # The dependencies are borrowed from this environment. Its editable ossmf is not: that needs its own .pth file.
    [packages] = folder.glob("env/lib/*/site-packages")
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    return python
