"""Folders and globs are read as one series, a watch sends each file once, and the commands read files."""

import json
import os
import signal
import sys

import numpy as np
import pytest
import sample_files
from processes import Process, ossmf, until
from sample_files import AXIS, Y, as_text, write_file
from synthetic_spectra import mixtures

from ossmf import InputError, read_spectra
from ossmf.files.watch.finished_files import FinishedFiles
from ossmf.files.watch.sent_files import SentFiles

MANY_SPECTRA = mixtures(900, bands=len(AXIS))[0]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / "config"))
    (tmp_path / "scans").mkdir()
    return tmp_path / "scans"


def scan(folder, index):
    return write_file(folder / f"scan{index}.csv", as_text([AXIS, *MANY_SPECTRA[300 * index : 300 * index + 300]]))


@pytest.mark.parametrize("kept", [0, 200, 10**6])
def test_a_folder_or_glob_is_one_stream_in_natural_order(folder, kept, monkeypatch):
    monkeypatch.setattr("ossmf.files.loading.folders.MAX_CACHED_VALUES", kept)
    sample_files.single_files(folder)
    for name in ".hidden.txt", "scan99.txt.part", "~$scan.xlsx", "README.txt":
        write_file(folder / name, "not spectra")
    result = read_spectra(folder)
    np.testing.assert_array_equal(result.values, Y)
    assert result.labels[9:11] == ["scan9.txt", "scan10.txt"]
    np.testing.assert_array_equal(read_spectra(folder / "scan1?.txt").values, Y[10:20])


def test_a_file_that_does_not_fit_is_named(folder):
    with pytest.raises(InputError, match="no files"):
        read_spectra(folder)
    write_file(sample_files.single_files(folder) / "scan5.txt", as_text(np.c_[AXIS + 3, Y[5]]))
    with pytest.raises(InputError, match=r"scan5\.txt does not go with scan0\.txt: its axis"):
        read_spectra(folder)


def test_a_file_is_reported_once_it_is_left_alone(folder):
    finished_files, path = FinishedFiles(folder, settle=2), write_file(folder / "a.txt", "1")
    assert finished_files.poll(0) == []
    write_file(path, "1 2")
    assert [finished_files.poll(now) for now in (2, 3, 4, 9)] == [[], [], [path], []]


def test_an_envi_pair_is_reported_as_one(folder):
    finished_files = FinishedFiles(folder, settle=0)
    assert finished_files.poll(0) == []
    data = sample_files.envi(folder).with_suffix(".img")
    assert finished_files.poll(1) == [data]


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells")
def test_a_file_that_its_writer_holds_open_is_not_complete(folder):
    finished_files = FinishedFiles(folder, settle=1)
    with (folder / "a.txt").open("w"):
        assert [finished_files.poll(now) for now in (0, 100)] == [[], []]
    assert finished_files.poll(101) == [folder / "a.txt"]


def test_the_list_of_sent_files_knows_how_far_each_file_got(tmp_path):
    sent_files = SentFiles(tmp_path / "sent.sqlite3")
    sent_files.record_run(4, earlier=100)
    for name in "abc":
        sent_files.record_file(name, 10)
    with pytest.raises(InputError, match="another watch"):
        SentFiles(tmp_path / "sent.sqlite3")
    assert sent_files.resume(5, 113) is None
    assert sent_files.resume(4, 113) == {"a": (10, 10), "b": (3, 10)}
    sent_files.record_file("d", 5)
    assert sent_files.resume(4, 125) == {"a": (10, 10), "b": (10, 10), "d": (5, 5)}
    sent_files.close()


def test_inspect(folder):
    values = Y.copy()
    values[2], values[4, :3] = 0, np.nan
    path = write_file(folder / "t.csv", as_text([["name", *AXIS], *(["\x1b[31m[red]", *row] for row in values)]))
    result = json.loads(ossmf("inspect", path, "--json").stdout)
    assert [result[key] for key in ("spectra", "bands", "empty_spectra", "missing_values")] == [24, 40, 1, 3]
    shown = ossmf("inspect", path, "--band-range", 1700, 1900, "--delimiter", "comma", "--has-axis").stdout
    assert "1800.5 to 1702.5" in shown and "?[31m[red]" in shown
    assert "--orientation columns" in ossmf("inspect", write_file(path, as_text(Y.T)), ok=False).stderr


def test_publish_a_folder_a_glob_or_its_files(lab, folder):
    paths = [scan(folder, index) for index in range(3)]
    for given in [folder], [folder / "*.csv"], paths:
        printed = ossmf("publish", *given, "-k", 3, "--broker", lab.address).stdout
        assert printed.startswith("scans run") and "from 900 spectra" in printed


def test_a_watch_survives_bad_files_and_ctrl_c_finishes_it(lab, folder, stream):
    scan(folder, 0)
    write_file(folder / "scan1.csv", "1,2,3\n4,5\n6,7,8\n")
    with Process(
        "publish", "--watch", folder, "--settle", 0.1, "--stream", stream, "-k", 3, "--broker", lab.address
    ) as watch:
        until(lambda: "skipped scan1.csv" in watch.errors_so_far())
        write_file(folder / "other.csv", as_text([AXIS + 5, *Y]))
        scan(folder, 1)
        os.utime(folder / "scan0.csv", (0, 0))
        until(
            lambda: all(text in watch.errors_so_far() for text in ("sent scan1", "skipped other", "scan0.csv changed"))
        )
        watch.send_signal(signal.SIGINT)
        assert "final: 3 components from 600 spectra" in watch.line_with("final")
        assert watch.wait(20) == 0 and "1 file(s) were not sent: other.csv" in watch.errors_so_far()


def test_a_killed_watch_resumes_within_a_file(lab, folder, stream):
    command = "publish", "--watch", folder, "--settle", 0.1, "--stream", stream, "-k", 3, "--broker", lab.address
    scan(folder, 0), scan(folder, 1)
    with Process(*command, "--rate", 200):
        until(lambda: any(run.stream == stream and run.n_logged > 320 for run in lab.status().streams))
    scan(folder, 2)
    done = ossmf(*command, "--idle", 0.5)
    assert "resuming run 1" in done.stderr and "run 1 final: 3 components from 900 spectra" in done.stdout


@pytest.mark.parametrize("suffix", [".spa", ".0"])
def test_a_watched_folder_of_vendors_files_unmixes_live(suffix, lab, folder, stream):
    def measure(numbers):
        for number in numbers:
            sample_files.SINGLE_SPECTRUM_WRITERS[f"scan{suffix}"](
                folder / f"scan{number}{suffix}", MANY_SPECTRA[number]
            )

    def seen():
        return sum(run.n_logged for run in lab.status().streams if run.stream == stream)

    measure(range(40))
    command = "publish", "--watch", folder, "--settle", 0.1, "--stream", stream, "-k", 3, "--broker", lab.address
    with Process(*command) as watch:
        until(lambda: seen() == 40)
        measure(range(40, 60))
        until(lambda: seen() == 60)
        watch.send_signal(signal.SIGINT)
        assert "final: 3 components from 60 spectra" in watch.line_with("final")


def test_files_on_different_axes_are_joined_on_request(folder):
    for index, shift in enumerate([0, 3, -20]):
        write_file(folder / f"scan{index}.txt", as_text(np.c_[AXIS + shift, np.sin((AXIS + shift) / 200)]))
    with pytest.raises(InputError, match="resample=True"):
        read_spectra(folder)
    result = read_spectra(folder, resample=True)
    assert 36 <= len(result.axis) < 40
    np.testing.assert_allclose(result.values[:, 1:-1], np.tile(np.sin(result.axis[1:-1] / 200), (3, 1)), atol=1e-3)


def test_inspect_takes_several_files(folder):
    assert json.loads(ossmf("inspect", scan(folder, 0), scan(folder, 1), "--json").stdout)["spectra"] == 600
