"""Test what Windows does differently, as far as Linux can imitate it."""

import errno
import json
import os
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path, PureWindowsPath

import numpy as np
import pytest
from processes import Process, free_port, gone, ossmf, until
from synthetic_spectra import rough_mixtures

from ossmf import InputError, Publisher
from ossmf.broker.log import database
from ossmf.cli.reading_options import open_files
from ossmf.cli.results_output import default_folder
from ossmf.files import atomic_write
from ossmf.files.watch.sent_files import SentFiles
from ossmf.report.export.results_folder import staging_folder
from ossmf.runtime import standard_output
from ossmf.runtime.process_lifetime import SUPERVISED

Y = rough_mixtures(200, bands=30, noise=0.002)[0]
NO_UNSTATED_ENCODING = {"PYTHONWARNDEFAULTENCODING": "1", "PYTHONWARNINGS": "always::EncodingWarning"}
NARROW_ENCODINGS = {
    "cp1252": {"PYTHONIOENCODING": "cp1252"},
    "cp437": {"PYTHONIOENCODING": "cp437"},
    "C": {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"},
}
ODD_NAMES = ["50% #1?", "a&mode=rw", "%41", "données ラマン"]

# This script runs the Windows branch of process_lifetime.py, with fakes for the two calls that it makes.
AS_ON_WINDOWS = """
import os, select, signal, sys, time, types
from ossmf.runtime.process_lifetime import StopRequest

def peek(handle):
    print("looked", flush=True)
    if select.select([handle], [], [], 0)[0]:
        raise BrokenPipeError

sys.modules["_winapi"] = types.SimpleNamespace(PeekNamedPipe=peek)
sys.modules["msvcrt"] = types.SimpleNamespace(get_osfhandle=int)
sys.platform, signal.SIGBREAK = "win32", signal.SIGUSR1
del signal.SIGHUP, os.read
stop = StopRequest()
print("started", flush=True)
while not stop.requested:
    time.sleep(0.01)
print("stopped")
"""


def start_as_on_windows(**environment):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    service = subprocess.Popen([sys.executable, "-c", AS_ON_WINDOWS], env=os.environ | environment, **pipes)
    assert any("started" in line for line in service.stdout)
    return service


def test_a_supervised_service_leaves_ctrl_break_to_its_supervisor_and_stops_when_the_pipe_closes():
    with start_as_on_windows(**{SUPERVISED: "1"}) as service:
        service.send_signal(signal.SIGUSR1)
        assert all("stopped" not in service.stdout.readline() for _ in range(5))
        assert service.poll() is None
        service.stdin.close()
        assert "stopped" in service.stdout.read()
    assert service.returncode == 0


def test_ctrl_break_stops_a_service_of_its_own():
    with start_as_on_windows() as service:
        service.send_signal(signal.SIGUSR1)
        assert service.stdout.read() == "stopped\n"


@pytest.mark.slow
def test_a_supervised_service_never_reads_its_input(tmp_path):
    read_end, write_end = os.pipe()
    os.write(write_end, b"unread")  # A service takes this as the end, and a read would take a byte away.
    arguments = "broker", "--port", free_port(), "--data-dir", tmp_path
    with open(read_end, "rb") as pipe, Process(*arguments, stdin=pipe, env=os.environ | {SUPERVISED: "1"}) as broker:
        assert broker.wait(60) == 0
        os.close(write_end)
        assert pipe.read() == b"unread"


@pytest.mark.parametrize(
    "path", [r"\\server\share\lab data\log.sqlite3", r"C:\50% #1\log.sqlite3", r"\\?\D:\ラマン\log.sqlite3", r"D:log"]
)
def test_sqlite_is_given_a_windows_path_as_it_is(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # On Linux, the whole path is the name of one file.
    with closing(sqlite3.connect(path)) as db:
        db.execute("PRAGMA user_version = 7")
    with closing(sqlite3.connect(database._read_only_uri(PureWindowsPath(path)), uri=True)) as db:
        assert db.execute("PRAGMA user_version").fetchone() == (7,)
        with pytest.raises(sqlite3.OperationalError, match="readonly"):
            db.execute("PRAGMA user_version = 8")


@pytest.mark.parametrize("name", ODD_NAMES)
def test_the_log_and_the_list_of_sent_files_reopen_in_an_oddly_named_folder(name, tmp_path):
    folder = Path(f"/{tmp_path}", name)  # The path begins with two slashes, like that of a network share.
    database.connect(folder / "log.sqlite3", synced=False).close()
    assert database._check_read_only(folder / "log.sqlite3")
    with closing(SentFiles(folder / "sent_files")) as sent_files:
        sent_files.record_run(1, 0)
        sent_files.record_file(name, 5)
    with closing(SentFiles(folder / "sent_files")) as sent_files:
        assert sent_files.resume(1, 5) == {name: (5, 5)}
    assert [path.name for path in tmp_path.iterdir()] == [name]


def unstated_encodings(errors):
    return [line for line in errors.splitlines() if "EncodingWarning" in line and "site-packages" not in line]


def run_in_encoding(encoding_name, *arguments, **keywords):
    environment = os.environ | NARROW_ENCODINGS[encoding_name] | NO_UNSTATED_ENCODING
    done = ossmf(*arguments, env=environment, encoding="latin-1", **keywords)
    assert not unstated_encodings(done.stderr)
    return done.stdout + done.stderr


@pytest.fixture
def scan(tmp_path):
    path = tmp_path / "ラマン.csv"
    header = ",".join(["Raman shift (cm⁻¹)", *(f"試料{i}" for i in range(len(Y)))])
    np.savetxt(path, np.c_[400 + np.arange(30), Y.T], delimiter=",", header=header, comments="", encoding="utf-8")
    return path


@pytest.mark.parametrize("encoding_name", NARROW_ENCODINGS)
def test_inspect_escapes_what_the_output_lacks(encoding_name, scan):
    assert "400 to 429 cm\\u207b" in run_in_encoding(encoding_name, "inspect", scan)
    assert json.loads(run_in_encoding(encoding_name, "inspect", scan, "--json"))["axis"]["unit"] == "cm⁻¹"
    assert "cannot read" in run_in_encoding(encoding_name, "inspect", scan.with_suffix(".欠"), ok=False)


@pytest.mark.slow
@pytest.mark.parametrize("encoding_name", ["cp1252", "C"])
def test_results_are_the_same_files_in_any_locale(encoding_name, scan, tmp_path):
    assert "3 components from 200 spectra" in run_in_encoding(
        encoding_name, "unmix", scan, "-k", 3, "--out", tmp_path / "結果"
    )
    table = (tmp_path / "結果/components.csv").read_bytes()
    assert table.decode("utf-8-sig").startswith("axis (cm⁻¹),")
    assert table.count(b"\r\n") == table.count(b"\r") == table.count(b"\n") == 31


@pytest.mark.slow
def test_the_services_and_their_commands_work_under_a_code_page(tmp_path):
    port, environment = free_port(), os.environ | NARROW_ENCODINGS["cp1252"] | NO_UNSTATED_ENCODING
    address = f"tcp://127.0.0.1:{port}"
    with Process("up", "--port", port, "--data-dir", tmp_path / "é光", env=environment, encoding="cp1252") as up:
        assert "é\\u5149" in up.line_with("broker listening")
        up.line_with("Ready")
        with Publisher(address, "光") as out:
            out.send(Y)
        for command in ["status"], ["finish", "光"], ["subscribe", "光", "--until-final"]:
            assert "\\u5149" in run_in_encoding("cp1252", *command, "--broker", address)
        assert (
            json.loads(run_in_encoding("cp1252", "status", "--json", "--broker", address))["streams"][0]["stream"]
            == "光"
        )
        assert "\\u5149" in run_in_encoding("cp1252", "export", "光", "--broker", address, cwd=tmp_path)
        children = up.descendants()
        up.terminate()
        assert up.wait(60) == 0
        until(lambda: gone(children))
        assert not unstated_encodings(up.errors_so_far())


def test_an_invalid_argument_is_a_closed_pipe_only_if_the_output_fails(monkeypatch):
    invalid = OSError(errno.EINVAL, "Invalid argument")

    class Closed:
        def flush(self):
            raise invalid

    assert not standard_output.reader_has_gone(invalid)
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", Closed())
        assert standard_output.reader_has_gone(invalid)


def test_several_globs_need_no_shell(tmp_path):
    for name in "a1", "a2", "b1", "c[1]", "d1":
        np.save(tmp_path / name, Y)
    given = [tmp_path / name for name in ("a*.npy", "b?.npy", "c[1].npy")]
    assert open_files(given, {}).count == 4 * len(Y)
    with pytest.raises(InputError, match="no files of spectra"):
        open_files([*given, tmp_path / "e*"], {})


def test_a_folder_is_never_named_after_a_device():
    names = [str(default_folder(f"{stream}-run1")) for stream in ("aux.2", "COM1.a.b", "aux", "console.1", "a:b")]
    assert names == ["aux_2-run1", "COM1_a_b-run1", "aux-run1", "console.1-run1", "a_b-run1"]


def test_a_key_named_after_a_device_comes_with_a_warning(tmp_path):
    assert "Rename com1.key" in ossmf("keygen", "com1", "--role", "publish", cwd=tmp_path).stdout


def hold_open(monkeypatch, name, times):
    """Refuse so many times to move or replace the file of this name, as Windows does while it is open."""
    refusals, replace = iter(range(times)), os.replace

    def refusing(source, target):
        if name in (Path(source).name, Path(target).name) and next(refusals, None) is not None:
            raise PermissionError(errno.EACCES, "Access is denied")
        replace(source, target)

    monkeypatch.setattr(os, "replace", refusing)
    monkeypatch.setattr(atomic_write, "RETRY_SECONDS", (0, 0, 0))


def test_a_file_that_is_open_for_a_moment_is_replaced(tmp_path, monkeypatch):
    hold_open(monkeypatch, "model", times=3)
    with atomic_write.replacing(tmp_path / "model") as file:
        file.write(b"new")
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {"model": b"new"}


def test_results_stay_whole_while_one_is_open_in_a_spreadsheet(tmp_path, monkeypatch):
    earlier = dict.fromkeys(["components.csv", "abundances.csv", "summary.json"], b"earlier")
    for name, content in earlier.items():
        (tmp_path / name).write_bytes(content)
    hold_open(monkeypatch, "abundances.csv", times=100)
    with pytest.raises(InputError, match=r"abundances\.csv open"), staging_folder(tmp_path, overwrite=True) as staging:
        for name in earlier:
            (staging / name).write_bytes(b"new")
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == earlier
