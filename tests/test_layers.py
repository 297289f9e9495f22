"""`make lint` refuses an import that goes upward, in a circle or into a service, and the wheel has every folder."""

import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from environments import ROOT, copy_of_source

SERVICES = "broker", "monitoring", "simulator", "workers"
IMPORT_CHECK = [Path(sys.executable).with_name("lint-imports"), "--no-cache"]
RUFF = [Path(sys.executable).with_name("ruff"), "check", "--no-cache", "--select", "TID"]


@pytest.mark.parametrize(
    ("file", "line", "check", "complaint"),
    [
        ("ossmf/wire/update.py", "import ossmf.report.pages", IMPORT_CHECK, "ossmf.wire is not allowed to import"),
        ("ossmf/core/online/jobs.py", "from .model import Model", IMPORT_CHECK, "No cycles are allowed"),
        ("ossmf/core/new_stage.py", "", IMPORT_CHECK, "ossmf.core.new_stage"),
        ("workers/state.py", "import ossmf.broker.state", RUFF, "may import a service"),
    ],
    ids=["upward", "circle", "unlisted", "service"],
)
def test_a_wrong_import_is_refused(tmp_path, file, line, check, complaint):
    source = copy_of_source(tmp_path)
    with (source / file).open("a", encoding="utf-8") as module:
        module.write(f"{line}\n")
    done = subprocess.run(check, cwd=source, capture_output=True, text=True)
    assert done.returncode == 1 and complaint in " ".join(done.stdout.split())


def test_every_folder_of_the_source_is_packaged():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]["setuptools"]["packages"]
    folders = {
        path.parent.relative_to(ROOT).parts
        for top in ("ossmf", *SERVICES)
        for path in (ROOT / top).rglob("*")
        if path.suffix in (".py", ".html", ".js", ".css") and "grafana" not in path.parts
    }
    assert set(listed) == {".".join(parts if parts[0] == "ossmf" else ("ossmf", *parts)) for parts in folders}
