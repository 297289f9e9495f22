"""docs/tutorial.md, run as it stands. If what it prints has changed, run `python docs/run_tutorial.py`."""

import json
import re
import runpy
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import pytest

from ossmf import asad, read_spectra

DOCS = Path(__file__).parents[1] / "docs"
RUNNER = runpy.run_path(str(DOCS / "run_tutorial.py"))
STEPS = RUNNER["steps"]()
FIRST_LIVE = next(index for index, step in enumerate(STEPS) if step.starts_services)


def wording(printed: str) -> str:
    """Without the numbers, whose last digits differ between machines. The tests check those that matter."""
    return re.sub(r"-?\d+(\.\d+)?(e[-+]\d+)?", "N", printed)


def follow(steps: list[Any], folder: Path) -> None:
    with ExitStack() as stack:
        terminal = RUNNER["Terminal"](folder, stack)
        for step in steps:
            printed = terminal.run(step)
            assert wording(printed) == wording(step.shown or ""), step.code


def summary(results: Path) -> dict[str, Any]:
    return json.loads((results / "summary.json").read_text())


def angle_to_the_truth(results: Path) -> float:
    return asad(read_spectra(results.parent / "known.csv").values, read_spectra(results / "components.csv").values)


@pytest.fixture(scope="module")
def folder(tmp_path_factory: pytest.TempPathFactory) -> Path:
    """A reader's folder, after every step that needs no services."""
    made = tmp_path_factory.mktemp("tutorial")
    follow(STEPS[:FIRST_LIVE], made)
    return made


@pytest.mark.slow
def test_three_components_leave_only_noise_and_match_the_truth(folder: Path) -> None:
    found, named = summary(folder / "results"), summary(folder / "named")["components"]
    assert found["rms_residual"] == pytest.approx(found["noise"], rel=0.03)
    assert found["recent_movement"] < 1.5
    assert len({component["reference"] for component in named}) == 3
    assert max(component["angle"] for component in named) < 2


@pytest.mark.slow
def test_a_wrong_k_shows_as_the_page_says(folder: Path) -> None:
    few, right, many = (summary(folder / name) for name in ("too-few", "results", "too-many"))
    assert few["rms_residual"] > 2 * few["noise"]
    assert many["explained"] - right["explained"] < 0.002
    assert summary(folder / "counted")["n_components"] == 3
    components = read_spectra(folder / "too-many/components.csv").values
    between = [asad([one], [other]) for index, one in enumerate(components) for other in components[:index]]
    assert min(between) < 15


@pytest.mark.slow
def test_background_and_brightness_are_allowed_for(folder: Path) -> None:
    assert summary(folder / "glowing")["assumptions"] == {"normalize": True, "baseline": True, "counts": False}
    assert angle_to_the_truth(folder / "glowing") < 4 < angle_to_the_truth(folder / "plain")


@pytest.mark.slow
def test_a_well_mixed_sample_is_uncertain(folder: Path) -> None:
    blended, spread = summary(folder / "blended"), summary(folder / "results")
    assert "uncertain" in blended["flags"]
    assert max(blended["uncertainty"]) > 2 * max(spread["uncertainty"])


@pytest.mark.slow
def test_the_live_run_gives_the_same(tmp_path: Path) -> None:
    follow([STEPS[0], *STEPS[FIRST_LIVE:]], tmp_path)
    assert summary(tmp_path / "live")["n_seen"] == 3600
    assert angle_to_the_truth(tmp_path / "live") < 2


def test_the_script_makes_every_picture() -> None:
    linked = re.findall(r"\]\(images/(.+?)\)", (DOCS / "tutorial.md").read_text("utf-8"))
    stored = [path.name for path in DOCS.glob("images/tutorial-*")]
    assert sorted(linked) == sorted(stored) == sorted(RUNNER["PICTURES"])
