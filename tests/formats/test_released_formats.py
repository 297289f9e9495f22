"""What each released format version wrote still opens, and carries on. Never make these files anew.

Each folder holds models and a log that have seen the first 600 of the spectra in v1.
"""

import gzip
import shutil
from pathlib import Path

import numpy as np
import pytest
from processes import ossmf

from ossmf import OnlineSSMF, Publisher, Subscriber, asad
from ossmf.wire.update import checksum

every_version = pytest.mark.parametrize("folder", sorted(Path(__file__).parent.glob("v*")), ids=lambda path: path.name)


def decompress(source, target):
    target.parent.mkdir(exist_ok=True)
    target.write_bytes(gzip.decompress(source.read_bytes()))
    return target


@every_version
@pytest.mark.parametrize("method", ["adaptive", "paper"])
def test_a_saved_model_loads_and_carries_on(folder, method, tmp_path):
    data = np.load(folder.with_name("v1") / "spectra.npz")
    model = OnlineSSMF.load(decompress(folder / f"{method}.npz.gz", tmp_path / "model"))
    assert (model.method, model.n_samples_seen_) == (method, 600)
    assert (model.normalize, model.baseline, model.counts) == (False if folder.name == "v1" else "auto",) * 3
    assert asad(data["S"], model.components_) < 1.5
    assert asad(data["S"], model.partial_fit(data["Y"][600:]).components_) < 1


@every_version
def test_a_log_opens_and_its_run_carries_on_from_the_checkpoint(folder, new_lab, tmp_path):
    data = np.load(folder.with_name("v1") / "spectra.npz")
    if folder.name == "v1":
        decompress(folder / "log.sqlite3.gz", tmp_path / "data/log.sqlite3")
    else:
        shutil.unpack_archive(folder / "log.tar.gz", tmp_path / "data", filter="data")
    lab = new_lab()
    worker = lab.start_worker("--pool", "inline")
    with Subscriber(lab.address, "done") as feed:
        done = next(feed)
    assert asad(data["S"], done.components) < 1.5
    assert done.assumptions == {"normalize": False, "baseline": False, "counts": False}
    assert [one is None for one in done.to_dict()["uncertainty"]] == [folder.name == "v1"] * 3
    ossmf("export", "done", "--broker", lab.address, "--out", tmp_path / "out")
    assert (tmp_path / "out/abundances.csv").read_text().splitlines()[-1].startswith("599,1198,1199,")
    with Publisher(lab.address, "open") as out:
        out.send(data["Y"][600:])
        assert out.finish().checksum == checksum(data["Y"])
    assert lab.metric("ossmf_checked_spectra_total") == 600
    assert "WARNING" not in worker.errors_so_far()
