"""A run ends with a result even if some spectra make its model fail, or its solves or its model keep failing."""

from concurrent.futures import BrokenExecutor

import pytest
from in_process_service import InProcessService, send
from synthetic_spectra import mixtures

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

    def solve(self, error=None, solve=InProcessService.solve):
        nonlocal in_pool
        in_pool = True
        solve(self, error)
        in_pool = False

    def advance_clients(self, frozen=(), advance_clients=InProcessService.advance_clients):
        try:
            advance_clients(self, frozen)
        except WorkerDeath:
            deaths.append(self.workers.popitem())
            self.add_worker(f"w{len(deaths)}")

    in_pool = False
    for owner, patch in (Model, failing_feed), (InProcessService, solve), (InProcessService, advance_clients):
        monkeypatch.setattr(owner, "feed" if owner is Model else patch.__name__, patch)
    service = InProcessService(tmp_path / "log")
    service.add_worker("w")
    send(service, spectra)
    send(service, Y, "q", "bystander")
    service.run_until(lambda: service.status("s").n_seen == 3000)
    service.workers.clear()
    service.restart_broker()  # A replay from the start must pass over that batch too.
    service.add_worker("last")
    final = service.finish("s")
    assert len(deaths) == (how != "raises")
    assert 1 <= final.rejected["set_aside"] <= 50 and "set_aside" in final.flags
    assert asad(S, final.components) < 0.5
    assert service.finish("bystander").checksum == checksum(Y)


def test_a_slow_solve_is_no_reason_to_set_spectra_aside(tmp_path, monkeypatch):
    service = InProcessService(tmp_path / "log")
    service.add_worker("first")
    monkeypatch.setattr(Job, "run", lambda self: 1 / 0)
    send(service, Y)
    del service.workers["first"]
    service.add_worker("second")
    assert service.finish("s").rejected == {}


def test_a_run_whose_model_always_fails_still_ends(tmp_path, monkeypatch):
    service = InProcessService(tmp_path / "log")
    service.add_worker("w")
    send(service, Y)
    service.run(100)
    monkeypatch.setattr(reporting, "summarise", lambda model: 1 / 0)
    final = service.finish("s")
    assert (final.n_seen, final.flags) == (3000, ["model_failed"])
    assert asad(S, final.components) < 0.5


def test_a_refinement_that_failed_in_a_pause_is_repeated_at_the_end(tmp_path):
    service = InProcessService(tmp_path / "log")
    service.add_worker("w")
    send(service, Y)
    for _ in range(100):
        service.run(solve=False)
        service.solve(BrokenExecutor() if any(solve.is_extra for _, solve in service.jobs) else None)
    final = service.finish("s")
    assert final.flags == []
    assert asad(OnlineSSMF(3).fit(Y).components_, final.components) < 0.02
