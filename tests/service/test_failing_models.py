"""A run ends with a result even if some spectra make its model fail, or its solves or its model keep failing."""

from concurrent.futures import BrokenExecutor

import pytest
from data import mixtures
from world import World, send

from ossmf import OnlineSSMF, asad
from ossmf.core.online.jobs import Job
from ossmf.core.online.model import Model
from ossmf.wire.update import checksum
from ossmf.workers.schedules import reporting

Y, S, _ = mixtures(3000, bands=20)


@pytest.mark.parametrize("how", ["raises", "kills its process"])
def test_a_batch_that_always_fails_is_set_aside_and_costs_at_most_one_worker(tmp_path, monkeypatch, how):
    feed = Model.feed
    deaths = []
    spectra = Y.copy()
    spectra[1234, 0] = 666

    class WorkerDeath(BaseException):
        pass

    def failing_feed(self, block, *sources):
        if (block[:, 0] == 666).any():
            raise ValueError if how == "raises" or in_pool else WorkerDeath
        return feed(self, block, *sources)

    def solve(self, error=None, solve=World.solve):
        nonlocal in_pool
        in_pool = True
        solve(self, error)
        in_pool = False

    def act(self, frozen=(), act=World.act):
        try:
            act(self, frozen)
        except WorkerDeath:
            deaths.append(self.workers.popitem())
            self.add_worker(f"w{len(deaths)}")

    in_pool = False
    for owner, patch in (Model, failing_feed), (World, solve), (World, act):
        monkeypatch.setattr(owner, "feed" if owner is Model else patch.__name__, patch)
    world = World(tmp_path / "log")
    world.add_worker("w")
    send(world, spectra)
    send(world, Y, "q", "bystander")
    world.run_until(lambda: world.status("s").n_seen == 3000)
    world.workers.clear()
    world.restart_broker()  # A replay from the start must pass over that batch too.
    world.add_worker("last")
    final = world.finish("s")
    assert len(deaths) == (how != "raises")
    assert 1 <= final.rejected["set_aside"] <= 50 and "set_aside" in final.flags
    assert asad(S, final.components) < 0.5
    assert world.finish("bystander").checksum == checksum(Y)


def test_a_slow_solve_is_no_reason_to_set_spectra_aside(tmp_path, monkeypatch):
    world = World(tmp_path / "log")
    world.add_worker("first")
    monkeypatch.setattr(Job, "run", lambda self: 1 / 0)
    send(world, Y)
    del world.workers["first"]
    world.add_worker("second")
    assert world.finish("s").rejected == {}


def test_a_run_whose_model_always_fails_still_ends(tmp_path, monkeypatch):
    world = World(tmp_path / "log")
    world.add_worker("w")
    send(world, Y)
    world.run(100)
    monkeypatch.setattr(reporting, "summarise", lambda model: 1 / 0)
    final = world.finish("s")
    assert (final.n_seen, final.flags) == (3000, ["model_failed"])
    assert asad(S, final.components) < 0.5


def test_a_refinement_that_failed_in_a_pause_is_repeated_at_the_end(tmp_path):
    world = World(tmp_path / "log")
    world.add_worker("w")
    send(world, Y)
    for _ in range(100):
        world.run(solve=False)
        world.solve(BrokenExecutor() if any(solve.is_extra for _, solve in world.jobs) else None)
    final = world.finish("s")
    assert final.flags == []
    assert asad(OnlineSSMF(3).fit(Y).components_, final.components) < 0.02
