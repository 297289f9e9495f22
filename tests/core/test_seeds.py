"""The tests' own handling of seeds and rates."""

import re
from contextlib import nullcontext
from pathlib import Path

import pytest
import seeds
from rates import DRAWS, holds_on_most_draws

TESTS = Path(__file__).parents[1]


def test_no_numerical_test_draws_without_the_global_seed():
    files = [*TESTS.glob("core/*.py"), TESTS / "synthetic_spectra.py", TESTS / "test_peers.py"]
    own_generator = re.compile(r"\b(np|numpy)\.random\b|^(import|from) random\b", re.MULTILINE)
    assert [file.name for file in files if own_generator.search(file.read_text(encoding="utf-8"))] == []


def test_the_global_seed_changes_every_draw_but_a_pinned_one(monkeypatch):
    def draws(global_seed):
        monkeypatch.setattr(seeds, "GLOBAL_SEED", global_seed)
        return [seeds.seeded_rng(seed).random() for seed in (0, 1, seeds.Pinned(1))]

    usual, other = draws(0), draws(1)
    assert len({*usual[:2], *other[:2]}) == 4
    assert usual[1] == usual[2] == other[2]


@pytest.mark.parametrize(
    ("failure_rate", "failing", "draws", "passes"),
    [(0.05, [], 2, True), (0.05, range(1, 7), DRAWS, True), (0.05, range(1, 8), 8, False), (0, [1], 2, False)],
)
def test_a_rate_takes_more_draws_after_a_failure_and_allows_so_many(failure_rate, failing, draws, passes, monkeypatch):
    monkeypatch.delenv("OSSMF_TEST_DRAWS", raising=False)
    seen = []

    @holds_on_most_draws(failure_rate, first=2)
    def claim(seed):
        seen.append(seed)
        assert seed not in failing

    with nullcontext() if passes else pytest.raises(AssertionError, match=f"of {draws} draws failed"):
        claim()
    assert seen == list(range(draws))
