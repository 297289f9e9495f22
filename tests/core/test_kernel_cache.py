"""Whatever has become of Numba's cache, kernels give the right answer."""

import errno
import importlib.util
import os
import sys

import click
import numba
import numpy as np
import pytest
from click.testing import CliRunner
from data import mixtures
from processes import ossmf

from ossmf.cli.main import main

SOURCE = "from ossmf.core.jit import kernel\n\n@kernel\ndef twice(x):\n    return 2 * x\n"
HARMS = {
    "empty": lambda data: b"",
    "cut": lambda data: data[: len(data) // 2],
    "zeroed": lambda data: bytes(len(data)),
    "garbled": lambda data: data[: len(data) // 3] + bytes(16 * [255]) + data[len(data) // 3 + 16 :],
}


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Gives the kernel as a new process would find it."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "doubling.py").write_text(SOURCE)

    def load():
        spec = importlib.util.spec_from_file_location("doubling", tmp_path / "doubling.py")
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "doubling", module)
        spec.loader.exec_module(module)
        return module.twice

    return load


@pytest.mark.parametrize("harm", HARMS)
@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_file_is_compiled_again_and_replaced(load, tmp_path, suffix, harm):
    load()(1)
    [file] = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(HARMS[harm](file.read_bytes()))
    for hits in 0, 1:
        twice = load()
        assert (twice(21), len(twice.stats.cache_hits)) == (42, hits)


def test_a_full_disk_neither_stops_a_kernel_nor_leaves_it_the_code_of_another(load, tmp_path, monkeypatch):
    def replace(source, target, replace=os.replace):
        if target.endswith(".nbc"):
            raise OSError(errno.ENOSPC, "No space left on device")
        replace(source, target)

    load()(1)
    next(tmp_path.rglob("*.nbi")).write_bytes(b"")
    monkeypatch.setattr(os, "replace", replace)
    assert [load()(0.25), load()(0.25)] == [0.5, 0.5]


def test_a_command_names_an_early_end_of_file(monkeypatch):
    @click.command()
    def short():
        raise EOFError("Ran out of input")

    monkeypatch.setitem(main.commands, "short", short)
    monkeypatch.setattr(main, "callback", None)  # which would take over this process's signals
    result = CliRunner().invoke(main, ["short"])
    assert result.exit_code == 1 and "Ran out of input" in result.output and "Aborted" not in result.output


@pytest.mark.slow
def test_a_command_compiles_again_after_a_power_cut(tmp_path):
    np.save(tmp_path / "spectra.npy", mixtures(200, bands=20)[0])
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    arguments = "unmix", tmp_path / "spectra.npy", "-k", 3, "--method", "paper", "--out"
    ossmf(*arguments, tmp_path / "before", env=environment, timeout=600)
    index = min(tmp_path.rglob("*.nbi"))
    index.write_bytes(b"")
    ossmf(*arguments, tmp_path / "after", env=environment, timeout=600)
    assert index.stat().st_size > 0
