"""If Numba changes the private parts that the checked cache relies on, kernels use Numba's own cache."""

import json
import os
import sys

import pytest
from environments import succeed

# This makes a Numba that works by itself, but whose source has one private name or signature changed.
PROGRAM = """
import importlib.machinery, json, re, sys

pattern, replacement = sys.argv[1:]
original = importlib.machinery.SourceFileLoader.get_code
changes = []

def get_code(loader, name):
    if name not in ("numba.core.caching", "numba.core.dispatcher"):
        return original(loader, name)
    source, count = re.subn(pattern, replacement, loader.get_source(name))
    changes.append(count)
    return compile(source, loader.path, "exec")

importlib.machinery.SourceFileLoader.get_code = get_code
from doubling import twice

print(json.dumps({"changes": sum(changes), "result": twice(21), "hits": len(twice.stats.cache_hits)}))
"""
KERNEL = "from ossmf.core.kernels.jit import kernel\n\n@kernel\ndef twice(x):\n    return 2 * x\n"

RENAMED = [
    "IndexDataCacheFile",
    "_cache",
    "_cache_file",
    "_data_path",
    "_impl",
    "_index_path",
    "_load_data",
    "_load_index",
    "_load_overload",
    "_open_for_write",
    "_source_stamp",
    "load_overload",
]
CHANGES = {name: (rf"\b{name}\b", f"{name}_renamed") for name in RENAMED} | {
    "a further argument in loading": (r"(def load_overload\(self, |\.load_overload\()", r"\1sys, "),
    "a further argument in saving": (r"(def _open_for_write\(self, |\._open_for_write\()", r"\1os, "),
}


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "doubling.py").write_text(KERNEL)
    return tmp_path


def run_kernel(folder, pattern, replacement):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")}
    return json.loads(succeed(sys.executable, "-c", PROGRAM, pattern, replacement, cwd=folder, env=environment))


def test_the_installed_numba_takes_the_checked_cache(folder):
    """If this fails, ossmf still works, but checked_cache.py should be adapted to the new Numba."""
    assert run_kernel(folder, "nothing has this name", "")["result"] == 42
    files = [path.name for path in folder.rglob("*.nb?")]
    assert len(files) == 2 and all(".checked." in name for name in files)


@pytest.mark.slow
def test_damage_that_a_fallback_left_does_not_stop_a_kernel_once_the_checked_cache_works(folder):
    run_kernel(folder, *CHANGES["_load_index"])
    [index] = folder.rglob("*.nbi")
    index.write_bytes(b"")
    assert [run_kernel(folder, "nothing has this name", "")["hits"] for _ in range(2)] == [0, 1]


@pytest.mark.slow
@pytest.mark.parametrize("change", CHANGES)
def test_a_kernel_runs_and_is_cached_whatever_has_changed(folder, change):
    """A change that shows only in loading is noticed at the second start, so the third must find the kernel."""
    for _ in range(3):
        run = run_kernel(folder, *CHANGES[change])
        assert run["changes"] > 0 and run["result"] == 42
        if run["hits"]:
            break
    assert run["hits"] == 1
