"""A real broker runs on a small file system of its own, which only root can mount, and that fills up."""

import gzip
import os
import sqlite3
import subprocess
import urllib.error
from contextlib import ExitStack, closing, suppress
from pathlib import Path

import numpy as np
import pytest
from processes import Lab, fetch, ossmf, patiently, until
from synthetic_spectra import mixtures

from ossmf import Publisher, Subscriber, UnavailableError
from ossmf.wire.update import checksum

pytestmark = pytest.mark.slow

# These spectra take 4.8 MB.
Y = mixtures(6000, bands=100)[0].astype("f8")
V1 = Path(__file__).parents[1] / "formats/v1"


@pytest.fixture
def disk(tmp_path):
    (folder := tmp_path / "disk").mkdir()
    with suppress(FileNotFoundError):
        mount = subprocess.run(["mount", "-t", "tmpfs", "-o", "size=32m", "tmpfs", folder], capture_output=True)
        if mount.returncode == 0:
            yield folder
            subprocess.run(["umount", "--lazy", folder], check=True)
            return
    pytest.skip("cannot mount a small file system here")


def fill(disk):
    with suppress(OSError), (disk / "filler").open("ab", buffering=0) as file:
        while True:
            file.write(bytes(2**16))


def readiness(lab):
    try:
        return fetch(f"http://127.0.0.1:{lab.port + 1}/readyz")
    except urllib.error.HTTPError as error:
        return f"{error.code} {error.read().decode()}"


def test_the_broker_keeps_its_margin_says_so_and_goes_on_after_a_deletion(disk):
    with ExitStack() as stack:
        lab = Lab(stack, disk / "log")
        lab.start_worker("--pool", "inline")
        with Publisher(lab.address, "old") as out:
            out.send(np.tile(Y, (4, 1)))
            out.finish()
        with patiently(lambda: Publisher(lab.address, "new", timeout=3)) as out:
            spectra = np.tile(Y, (3, 1))
            patiently(lambda: out.send(spectra))
            with pytest.raises(UnavailableError, match=r"disk is full.*ossmf delete"):
                patiently(out.flush)
            until(lambda: readiness(lab).startswith("503 the broker's disk is full"))
            assert lab.status().disk_free_bytes > 3 * 2**20
            ossmf("delete", "old", "--yes", "--broker", lab.address)
            until(lambda: not out.unacknowledged())
            assert patiently(out.finish).checksum == checksum(spectra)
        until(lambda: readiness(lab) == "ok\n")


@pytest.mark.parametrize("stop", ["terminate", "kill"])
def test_with_no_byte_free_it_starts_serves_backs_up_finishes_and_deletes(disk, tmp_path, stop):
    with ExitStack() as stack:
        lab = Lab(stack, disk / "log")
        lab.start_worker("--pool", "inline")
        with Publisher(lab.address, "done") as out:
            out.send(Y[:1000])
            final = out.finish()
        with Publisher(lab.address, "open") as out:
            out.send(Y)
        until((lab.folder / "reserve").exists)
        getattr(lab.broker, stop)()
        lab.broker.wait()
        fill(disk)
        lab.start_broker()
        until(lambda: readiness(lab).startswith("503 the broker's disk is full"))
        with Subscriber(lab.address, "done") as feed:
            np.testing.assert_array_equal(next(feed).components, final.components)
        ossmf("export", "done", "--broker", lab.address, "--out", tmp_path / "out")
        assert "2 runs with 7,000 spectra" in ossmf("backup", tmp_path / "copy", "--broker", lab.address).stdout
        ossmf("finish", "open", "--broker", lab.address)
        assert lab.run("open").n_seen == 6000
        # Another program takes the space that the broker has released.
        fill(disk)
        ossmf("delete", "open", "--yes", "--broker", lab.address)
        until(lambda: lab.status().disk_free_bytes > Y.nbytes)


def test_a_log_of_format_1_is_served_from_a_full_disk_and_upgraded_once_there_is_room(disk, tmp_path):
    (disk / "log").mkdir()
    (disk / "log/log.sqlite3").write_bytes(gzip.decompress((V1 / "log.sqlite3.gz").read_bytes()))
    spectra = np.load(V1 / "spectra.npz")["Y"]
    fill(disk)
    with ExitStack() as stack:
        lab = Lab(stack, disk / "log")
        lab.start_worker("--pool", "inline")
        ossmf("export", "done", "--broker", lab.address, "--out", tmp_path / "out")
        assert (tmp_path / "out/abundances.csv").read_text().splitlines()[-1].startswith("599,")
        assert "free some space" in ossmf("delete", "done", "--yes", "--broker", lab.address, ok=False).stderr
        (disk / "filler").unlink()
        with Publisher(lab.address, "open", timeout=60) as out:
            out.send(spectra[600:])
            assert out.finish().checksum == checksum(spectra)
        until(lambda: (lab.folder / "spectra/1-0.segment").exists())


@pytest.mark.parametrize("free_mb", [1, 4, 7])
def test_migrating_from_format_1_on_a_nearly_full_disk_leaves_space_to_delete(disk, free_mb):
    (disk / "log").mkdir()
    (disk / "log/log.sqlite3").write_bytes(gzip.decompress((V1 / "log.sqlite3.gz").read_bytes()))
    with closing(sqlite3.connect(disk / "log/log.sqlite3")) as db, db:
        db.execute("PRAGMA journal_mode = OFF")
        [run] = db.execute("SELECT id FROM runs WHERE stream = 'done'").fetchone()
        _, _, count, *rest = db.execute("SELECT * FROM batches WHERE run = ?", [run]).fetchone()
        copies = 1
        while db.execute("SELECT page_count * page_size FROM pragma_page_count, pragma_page_size").fetchone()[0] < 2e7:
            db.execute("INSERT INTO batches VALUES (?, ?, ?, ?, ?, ?, ?, ?)", (run, copies * count, count, *rest))
            copies += 1
        db.execute("UPDATE sizes SET bytes = (SELECT sum(length(spectra)) FROM batches WHERE run = sizes.run)")
    with closing(sqlite3.connect(disk / "log/log.sqlite3")) as db:
        db.execute("PRAGMA journal_mode = WAL")
    fill(disk)
    os.truncate(disk / "filler", (disk / "filler").stat().st_size - free_mb * 2**20)
    with ExitStack() as stack:
        lab = Lab(stack, disk / "log")
        if free_mb > 1:
            until(lambda: (lab.folder / "log.sqlite3").stat().st_size < 10 * 2**20)
        ossmf("delete", "done", "--yes", "--broker", lab.address)
        until(lambda: lab.status().disk_free_bytes > 15 * 2**20)
