"""The earlier releases, installed from this repository's history."""

import shutil
import subprocess
from pathlib import Path

import pytest
from environments import ROOT, install, succeed

SERVICES = ["broker", "monitoring", "simulator", "workers"]

# This prints the file of each of a release's modules, after importing those that the tests go through.
WHERE = """
import sys
import ossmf.broker.server, ossmf.workers.server
import ossmf.cli.main, ossmf.cli.watch, ossmf.estimator, ossmf.report.subjects
for name, module in sys.modules.items():
    if name.split(".")[0] == "ossmf":
        print(module.__file__)
"""


@pytest.fixture(scope="session")
def dialect_1_python(tmp_path_factory):
    yield from installed("38bddde", tmp_path_factory.mktemp("release"))


@pytest.fixture(scope="session")
def dialect_2_python(tmp_path_factory):
    yield from installed("5c7f865", tmp_path_factory.mktemp("release"))


def installed(commit, folder):
    """Yield an interpreter in which every module of ossmf is that of this commit, byte for byte."""
    if not shutil.which("git"):
        pytest.skip("git is not installed, so an earlier release cannot be had")
    git = ["git", "-C", ROOT]
    if subprocess.run([*git, "cat-file", "-e", f"{commit}^{{commit}}"], capture_output=True).returncode:
        pytest.skip(f"commit {commit} is not in this copy's history, as in a source archive or a shallow clone")
    source = folder / "source"
    source.mkdir()
    succeed(*git, "archive", "--output", folder / "source.tar", commit)
    succeed("tar", "-xf", folder / "source.tar", "-C", source)
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("PYTHONPATH", raising=False)  # It would come before the installed release.
        python = install(source, folder)
        [package] = folder.glob("env/lib/*/site-packages/ossmf")
        files = [Path(line) for line in succeed(python, "-P", "-c", WHERE).splitlines()]
        assert package / "report/subjects.py" in files  # The present source has no such file.
        for file in files:
            inside = file.relative_to(package)
            original = source / inside if inside.parts[0] in SERVICES else source / "ossmf" / inside
            assert file.read_bytes() == original.read_bytes()
        yield python
