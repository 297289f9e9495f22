"""Test ossmf-skinny, which has the clients alone, in an environment of their own with NumPy 1.26."""

import ast
import json
import re
import shutil
import subprocess
import sys
import tomllib
import venv
import zipfile
from importlib.util import resolve_name
from pathlib import Path

import pytest
from environments import succeed
from processes import ossmf

ROOT = Path(__file__).parents[2]
FULL, SKINNY = (tomllib.loads((folder / "pyproject.toml").read_text("utf-8")) for folder in (ROOT, ROOT / "skinny"))
PATTERNS = SKINNY["tool"]["hatch"]["build"]["hooks"]["custom"]["files"]
FILES = {path.relative_to(ROOT).as_posix() for pattern in PATTERNS for path in ROOT.glob(pattern)}
# These files check which distribution they are in before they import the rest.
CONDITIONAL_IMPORTERS = {"ossmf/__init__.py", "ossmf/cli/main.py", "ossmf/core/kernels/jit.py"}

INSTRUMENT = """
import json, sys
import numpy as np
from ossmf import Publisher, Subscriber, Update

address, stream = sys.argv[1:]
rng = np.random.default_rng(0)
pure = rng.random((3, 50))
spectra = rng.dirichlet([1, 1, 1], 600) @ pure + rng.normal(0, 0.005, (600, 50))
with Publisher(address, stream, n_components=np.int32(3), axis=np.arange(50)) as out:
    out.send(spectra[0], coords=(0, 0))
    out.send(spectra[1:300].astype(">f4"), coords=np.ones((299, 2), np.int32))
    out.send(spectra[300:].tolist(), coords=np.ones((300, 2)))
    final = out.finish()
with Subscriber(address, stream, run=final.run) as feed:
    *_, received = feed
    shares = np.vstack([block.values for block in feed.abundances(start=0)])
assert np.abs(received.transform(spectra) - shares).max() < 1e-5
assert isinstance(received, Update) and np.array_equal(received.components, final.components)
error = np.abs(final.components[:, None] - pure).mean(axis=2).min(axis=0).max()
print(json.dumps({"numpy": np.__version__, "error": error, **final.to_dict()}))
"""


def imported_by(file):
    """Yield each dotted name that a file imports, even in a function. Its last part may be a name in a module."""
    package = ".".join(Path(file).parent.parts)
    for node in ast.walk(ast.parse((ROOT / file).read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (module, *(f"{module}.{alias.name}" for alias in node.names))


def test_it_lists_all_that_its_files_import():
    names = {name for file in FILES - CONDITIONAL_IMPORTERS if file.endswith(".py") for name in imported_by(file)}
    files = {name.replace(".", "/") + ending for name in names for ending in (".py", "/__init__.py")}
    assert {file for file in files if (ROOT / file).exists()} - FILES == set(), "add these to skinny/pyproject.toml"
    packages = {name.partition(".")[0] for name in names} - sys.stdlib_module_names - {"ossmf"}
    required = {re.match(r"[\w-]+", line)[0] for line in SKINNY["project"]["dependencies"]}
    assert packages == {name.replace("pyzmq", "zmq") for name in required}


def test_it_asks_for_the_same_versions_but_for_numpy():
    assert set(SKINNY["project"]["dependencies"]) - set(FULL["project"]["dependencies"]) == {"numpy>=1.26"}
    assert SKINNY["project"]["requires-python"] == FULL["project"]["requires-python"]


def pip(python, *arguments):
    return [sys.executable, "-m", "pip", "--python", python, *arguments]


@pytest.fixture(scope="module")
def clone(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clone")
    for name in "ossmf", "skinny":
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__", "dist"))
    shutil.copy(ROOT / "pyproject.toml", folder)
    return folder


@pytest.fixture(scope="module")
def python(tmp_path_factory, clone):
    """Give the Python of an instrument's environment, which had NumPy 1.26 before ossmf-skinny was installed."""
    folder = tmp_path_factory.mktemp("instrument")
    venv.create(folder, symlinks=True)
    python = folder / "bin/python"
    wanted = pip(python, "install", "--retries=1", "--only-binary=:all:", "numpy==1.26.*")
    if (done := subprocess.run(wanted, capture_output=True, text=True)).returncode:
        pytest.skip(f"no package index gave NumPy 1.26 for this Python: {done.stderr.strip().splitlines()[-1]}")
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("PYTHONPATH", raising=False)
        patch.chdir(folder)
        succeed(*pip(python, "install", "./skinny"), cwd=clone)
        yield python


@pytest.mark.slow
def test_it_publishes_and_subscribes_with_numpy_1_26(python, lab, stream):
    final = json.loads(succeed(python, "-W", "error", "-c", INSTRUMENT, lab.address, stream))
    assert final["numpy"].startswith("1.26.")
    assert (final["n_seen"], final["n_rejected"]) == (600, 0) and final["error"] < 0.02

    def command(*arguments):
        return succeed(python.with_name("ossmf"), *arguments, "--broker", lab.address)

    assert stream in command("status")
    assert "3 components from 600 spectra" in command("finish", stream)
    assert json.loads(command("subscribe", stream, "--until-final", "--json"))["checksum"] == final["checksum"]
    assert "deleted run 1" in command("delete", stream, "--yes")


@pytest.mark.slow
def test_it_is_small_and_has_the_version_of_the_whole(python):
    version = FULL["project"]["version"]
    assert succeed(python, "-c", "import ossmf; print(ossmf.__version__)").strip() == version
    assert version in ossmf("--version", python=python).stdout
    assert sum(path.stat().st_size for path in python.parents[1].glob("lib/**/*") if path.is_file()) < 120e6


@pytest.mark.slow
def test_what_it_lacks_names_what_to_install(python):
    for name in "OnlineSSMF", "read_spectra", "Spectra", "asad", "rmse":
        done = subprocess.run([python, "-c", f"from ossmf import {name}"], capture_output=True, text=True)
        assert re.search(f"ImportError: {name} is not in ossmf-skinny.*install the full ossmf", done.stderr)
    for command in "up", "broker", "unmix":
        assert "install the full ossmf" in ossmf(command, python=python, ok=False).stderr
    listed = re.findall(r"^  (\w+)  ", ossmf("--help", python=python).stdout, re.MULTILINE)
    assert listed == ["abort", "delete", "finish", "runs", "status", "subscribe"]
    assert "class Publisher" in succeed(python, "-m", "pydoc", "ossmf")


@pytest.mark.slow
def test_an_sdist_and_a_git_url_give_the_same_wheel(python, clone, tmp_path):
    succeed(sys.executable, "-m", "build", "--outdir", tmp_path / "by-sdist", clone / "skinny")
    author = "-c", "user.name=test", "-c", "user.email=test@example.invalid"
    for arguments in ["init"], ["add", "."], [*author, "commit", "--no-gpg-sign", "--message=all"]:
        succeed("git", *arguments, cwd=clone)
    url = f"git+{clone.as_uri()}#subdirectory=skinny"
    succeed(*pip(python, "wheel", "--no-deps", "--wheel-dir", tmp_path / "by-git", url))

    for way in "by-sdist", "by-git":
        [wheel] = tmp_path.glob(f"{way}/ossmf_skinny-{FULL['project']['version']}-py3-none-any.whl")
        with zipfile.ZipFile(wheel) as archive:
            contents = {name: archive.read(name) for name in archive.namelist() if ".dist-info/" not in name}
        assert contents == {name: (ROOT / name).read_bytes() for name in FILES}
