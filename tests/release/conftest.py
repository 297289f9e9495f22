"""The last release, installed from this repository's history."""

import shutil
import subprocess
from pathlib import Path

import pytest
from environments import install, succeed

RELEASE = "38bddde"
ROOT = Path(__file__).parents[2]
SERVICES = ["broker", "monitoring", "simulator", "workers"]

# Prints the file of each of its modules, after importing those that the tests go through.
WHERE = """
import sys
import ossmf.broker.server, ossmf.workers.server
import ossmf.cli.main, ossmf.cli.watch, ossmf.estimator, ossmf.report.subjects
for name, module in sys.modules.items():
    if name.split(".")[0] == "ossmf":
        print(module.__file__)
"""


@pytest.fixture(scope="session")
def old_python(tmp_path_factory):
    """An interpreter in which every module of ossmf is the release's, byte for byte."""
    if not shutil.which("git"):
        pytest.skip("git is not installed, so the last release cannot be had")
    git = ["git", "-C", ROOT]
    if subprocess.run([*git, "cat-file", "-e", f"{RELEASE}^{{commit}}"], capture_output=True).returncode:
        pytest.skip(f"commit {RELEASE} is not in this copy's history, as in a source archive or a shallow clone")
    folder = tmp_path_factory.mktemp("release")
    source = folder / "source"
    source.mkdir()
    succeed(*git, "archive", "--output", folder / "source.tar", RELEASE)
    succeed("tar", "-xf", folder / "source.tar", "-C", source)
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("PYTHONPATH", raising=False)  # it would come before the installed release
        python = install(source, folder)
        [package] = folder.glob("env/lib/*/site-packages/ossmf")
        files = [Path(line) for line in succeed(python, "-P", "-c", WHERE).splitlines()]
        assert package / "core/sisal.py" in files  # which has moved since
        for file in files:
            inside = file.relative_to(package)
            original = source / inside if inside.parts[0] in SERVICES else source / "ossmf" / inside
            assert file.read_bytes() == original.read_bytes()
        yield python
