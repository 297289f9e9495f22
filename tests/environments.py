"""ossmf installed as a user has it, away from the checkout and without the network."""

import subprocess
import sys
import sysconfig
import venv


def succeed(*command, **keywords):
    """Returns what it printed."""
    done = subprocess.run([*map(str, command)], capture_output=True, text=True, **keywords)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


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
