"""Whatever has become of Numba's cache, kernels give the right answer."""

import errno
import importlib.util
import logging
import os
import subprocess
import sys
import threading

import click
import numba
import numpy as np
import pytest
from click.testing import CliRunner
from processes import ossmf
from synthetic_spectra import mixtures

from ossmf.cli.main import main
from ossmf.core.kernels import jit
from ossmf.core.stream.blocks import DEFERRAL_START

SOURCE = "from ossmf.core.kernels.jit import kernel\n\n@kernel\ndef twice(x):\n    return 2 * x\n"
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


def test_compiling_is_logged_once_and_loading_never(load, monkeypatch, caplog):
    caplog.set_level(logging.INFO, "ossmf")
    for lines in 1, 0:
        monkeypatch.setattr(jit, "_began", threading.Event())
        caplog.clear()
        twice = load()
        assert (twice(1), twice(0.25), caplog.text.count("compiling")) == (2, 0.5, lines)


def test_without_a_writable_folder_the_log_says_how_to_keep_the_code(load, monkeypatch, caplog):
    caplog.set_level(logging.INFO, "ossmf")
    monkeypatch.setattr(jit, "_began", threading.Event())
    monkeypatch.setattr(numba.core.caching.CacheImpl, "_locator_classes", [])
    assert load()(1) == 2 and "NUMBA_CACHE_DIR" in caplog.text


def test_a_command_names_an_early_end_of_file(monkeypatch):
    @click.command()
    def short():
        raise EOFError("Ran out of input")

    monkeypatch.setitem(main.commands, "short", short)
    monkeypatch.setattr(main, "callback", None)  # which would take over this process's signals
    result = CliRunner().invoke(main, ["short"])
    assert result.exit_code == 1 and "Ran out of input" in result.output and "Aborted" not in result.output


def test_a_command_that_is_interrupted_in_a_kernel_just_stops(monkeypatch):
    @click.command()
    def interrupted():
        raise SystemError("returned a result with an exception set") from KeyboardInterrupt()

    monkeypatch.setitem(main.commands, "interrupted", interrupted)
    monkeypatch.setattr(main, "callback", None)
    result = CliRunner().invoke(main, ["interrupted"])
    assert (result.exit_code, result.output) == (130, "Stopped.\n")


@pytest.mark.slow
def test_a_command_says_when_it_compiles_and_does_so_again_after_a_power_cut(tmp_path):
    np.save(tmp_path / "spectra.npy", mixtures(200, bands=20)[0])
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    arguments = "unmix", tmp_path / "spectra.npy", "-k", 3, "--method", "paper", "--out"
    first = ossmf(*arguments, tmp_path / "first", env=environment, timeout=600)
    assert first.stderr.count("compiling") == 1 and "compiling" not in first.stdout
    assert not list(tmp_path.rglob("noisy_density.*")) and not list(tmp_path.rglob("linear_program.*"))
    assert "compiling" not in ossmf(*arguments, tmp_path / "before", env=environment).stderr
    index = min(tmp_path.rglob("*.nbi"))
    index.write_bytes(b"")
    ossmf(*arguments, tmp_path / "after", env=environment, timeout=600)
    assert index.stat().st_size > 0


DEFAULT_RUNS = """
import logging, numpy, ossmf
logging.basicConfig(level=logging.INFO)
spectra = numpy.load("spectra.npy")
for given in spectra, numpy.load("spectra.npy", mmap_mode="r"), numpy.asfortranarray(spectra), spectra.astype("f4"):
    ossmf.OnlineSSMF(n_components=3).fit(given).transform(given)
"""


@pytest.mark.slow
def test_a_worker_compiles_what_default_runs_need_whatever_their_arrays_and_only_once(lab, tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    for lines in 1, 0:
        worker = lab.start("worker", "--broker", lab.address, "--pool-size", 1, env=environment)
        worker.line_with("ready")
        assert worker.errors_so_far().count("compiling") == lines
    assert not list(tmp_path.rglob("linear_program.*"))

    for snr in 20, 80:  # which decides the precision of the deferred blocks
        np.save(tmp_path / "spectra.npy", mixtures(2 * DEFERRAL_START, bands=30, snr=snr)[0])
        command = [sys.executable, "-c", DEFAULT_RUNS]
        done = subprocess.run(command, env=environment, cwd=tmp_path, capture_output=True, text=True, check=True)
        assert "compiling" not in done.stderr
