"""Test the files that `ossmf simulate --out` writes."""

import json
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner, Result
from processes import free_port, ossmf

from ossmf import read_spectra
from ossmf.simulator.command import simulate
from ossmf.simulator.faults import Faults
from ossmf.simulator.output_files import save_sample
from ossmf.simulator.synthetic import SimulatedSample

FORMATS = ["csv", "npz"]


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.chdir(tmp_path)
    # Should a check fail to stop the command, it must not reach a broker that is really running.
    monkeypatch.setenv("OSSMF_BROKER", f"tcp://127.0.0.1:{free_port()}")


def run_simulate(options: str) -> Result:
    return CliRunner().invoke(simulate, options.split())


def list_files() -> list[str]:
    return sorted(path.name for path in Path().iterdir())


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("width", [None, 30])
@pytest.mark.parametrize(("count", "bands"), [(600, 50), (1, 50), (60, 60), (90, 3)])
def test_a_file_reads_back_as_what_would_be_sent(format: str, width: int | None, count: int, bands: int) -> None:
    faults = Faults(spikes=0.02, zeros=0.02, missing=0.02, no_data=0.02)
    sample = SimulatedSample(bands=bands, count=count, width=width, faults=faults)
    save_sample(sample, Path(f"map.{format}"), Path(f"truth.{format}"), overwrite=False)
    spectra, coords = zip(*sample.blocks(), strict=True)

    found = read_spectra(f"map.{format}")
    np.testing.assert_array_equal(found.values.astype(np.float32), np.concatenate(spectra))
    np.testing.assert_allclose(found.axis, sample.axis, rtol=1e-12)
    if width:
        np.testing.assert_array_equal(found.coords, np.concatenate(coords))
        assert tuple(found.coord_names) == ("x", "y")
    else:
        assert found.coords is None

    truth = read_spectra(f"truth.{format}")
    np.testing.assert_array_equal(truth.values.astype(np.float32), sample.components.astype(np.float32))
    np.testing.assert_allclose(truth.axis, sample.axis, rtol=1e-12)
    assert list(truth.labels) == ["substance 1", "substance 2", "substance 3"]


@pytest.mark.slow
def test_the_truth_names_the_components_of_unmix() -> None:
    ossmf("simulate", "--out", "map.npz", "--truth", "truth.csv", "--spectra", 1000, "--bands", 80, "--snr", 30)
    ossmf("unmix", "map.npz", "-k", 3, "--reference", "truth.csv", "--out", "results")
    components = json.loads(Path("results/summary.json").read_text())["components"]
    assert sorted(one["reference"] for one in components) == ["substance 1", "substance 2", "substance 3"]
    assert max(one["angle"] for one in components) < 2


def test_the_options_shape_the_sample() -> None:
    done = run_simulate(
        "--out map.NPZ --truth truth.npz --spectra 40 --bands 20 -k 4 --seed 5 --raster 8 --instruments 1"
    )
    assert done.output == "map.NPZ: 40 spectra of 20 bands\ntruth.npz: the 4 true components\n"
    expected, _ = next(SimulatedSample(4, bands=20, count=40, seed=5, width=8).blocks())
    np.testing.assert_array_equal(np.load("map.NPZ")["Y"], expected)
    assert read_spectra("map.NPZ").grid == (5, 8)


@pytest.mark.parametrize("existing", ["map.csv", "truth.csv"])
def test_a_file_is_replaced_only_when_asked(existing: str) -> None:
    Path(existing).write_text("precious")
    options = "--out map.csv --truth truth.csv --spectra 10"
    assert f"{existing} exists already" in str(run_simulate(options).exception)
    assert (list_files(), Path(existing).read_text()) == ([existing], "precious")
    assert run_simulate(f"{options} --overwrite").exit_code == 0
    assert read_spectra(existing).values.shape[1] == 400


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--out map.txt", "end its name in .csv or .npz"),
        ("--out map.csv --truth truth", "end its name in .csv or .npz"),
        ("--out map.csv --truth ./map.csv", "must be different files"),
        ("--out map.csv --truth absent/truth.csv", "there is no folder absent"),
        ("--out .", "is a directory"),
        ("--out map.csv --purity 0.1", "purity cap"),
        ("--out map.csv --instruments 2", "one instrument's spectra"),
        ("--out map.csv --seed 1 --seed 2", "one instrument's spectra"),
        ("--out map.csv --rate 10 --stream a", "leave out --stream, --rate"),
        ("--out map.csv --replay other.csv", "leave out --replay"),
        ("--out map.csv --normalize", "leave out --normalize"),
        ("--out map.csv --band-range 500 900", "leave out --band-range"),
        ("--truth truth.csv", "--truth goes with --out"),
        ("--overwrite", "--overwrite goes with --out"),
    ],
)
def test_a_bad_combination_is_named_and_writes_nothing(options: str, message: str) -> None:
    done = run_simulate(options)
    assert done.exit_code != 0
    assert message in done.output + str(done.exception)
    assert list_files() == []


def test_an_interrupted_write_leaves_nothing(monkeypatch: pytest.MonkeyPatch) -> None:
    def interrupt(*_: object, **__: object) -> None:
        raise KeyboardInterrupt

    monkeypatch.setattr(Faults, "apply", interrupt)
    with pytest.raises(KeyboardInterrupt):
        save_sample(SimulatedSample(), Path("map.npz"), Path("truth.csv"), overwrite=False)
    assert list_files() == []
