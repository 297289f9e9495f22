"""The broker, workers and publishers hold up under loss, duplication, delay and restarts, in any order."""

import shutil
import tempfile
from concurrent.futures import BrokenExecutor
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, precondition, rule
from in_process_service import InProcessService
from synthetic_spectra import mixtures

from ossmf.wire import messages as m
from ossmf.wire.update import checksum
from ossmf.workers.schedules import checkpointing

SPECTRA = mixtures(500, bands=8)[0]
any_index = st.integers(0, 1000)


@pytest.fixture(autouse=True)
def frequent_checkpoints(monkeypatch):
    monkeypatch.setattr(checkpointing, "CHECKPOINT_SECONDS", 1.0)
    monkeypatch.setattr(checkpointing, "CHECKPOINT_SPECTRA", {"adaptive": 1, "paper": 1})


class Chaos(RuleBasedStateMachine):
    """Hypothesis applies these rules in a random order, and checks the invariants after each."""

    def __init__(self):
        super().__init__()
        self.folder = Path(tempfile.mkdtemp())
        self.service = service = InProcessService(self.folder / "log", backlog_bytes=SPECTRA[:150].nbytes)
        self.streams = {"p0": "shared", "p1": "shared", "p2": "alone"}
        for name, stream in self.streams.items():
            service.add_publisher(name, stream, 8, n_components=3, method="paper" if stream == "alone" else "adaptive")
        self.sent = {name: [] for name in self.streams}
        self.frozen = set()
        self.n_workers_started = 0
        self.cursor = None
        self.request_id = 0
        self.updates = []
        self.start_worker()
        self.start_worker()

    def start_worker(self):
        self.n_workers_started += 1
        self.service.add_worker(f"w{self.n_workers_started}")

    @rule(name=st.sampled_from(["p0", "p1", "p2"]), count=st.integers(1, 90))
    def send(self, name, count):
        first = len(self.sent[name])
        spectra = SPECTRA[np.arange(first, first + count) % len(SPECTRA)]
        self.sent[name] += range(first, first + count)
        self.service.outboxes[name].add(spectra, np.c_[np.full(count, float(name[1])), np.arange(first, first + count)])
        self.service.advance_clients(self.frozen)

    @rule(steps=st.integers(1, 12), seconds=st.sampled_from([0.01, 0.3, 2.0]), solve=st.booleans())
    def work(self, steps, seconds, solve):
        for _ in range(steps):
            self.poll_feed()
            self.service.run(seconds=seconds, solve=solve, frozen=self.frozen)
        self.service.advance_clients(self.frozen)

    @precondition(lambda self: self.service.network)
    @rule(index=any_index, action=st.sampled_from(["lose", "repeat", "overtake", "delay"]))
    def disturb_message(self, index, action):
        network = self.service.network
        index %= len(network)
        if action == "lose":
            network.pop(index)
        elif action == "repeat":
            network.append(network[index])
        elif action == "overtake":
            self.service.deliver(index)
        else:
            self.service.delayed.append(network.pop(index))

    @rule()
    def release_delayed(self):
        self.service.network += self.service.delayed
        self.service.delayed = []

    @rule(uncommitted=st.integers(0, 5), crash=st.booleans())
    def restart_broker(self, uncommitted, crash):
        for _ in range(min(uncommitted, len(self.service.network))):
            self.service.deliver()
        for peer, message in self.service.broker.answer_fetches(self.service.now):
            self.service.post(False, peer.decode(), message)
        if crash:
            self.service.restart_broker()
        else:
            self.service.broker.recover("disk I/O error", self.service.now)

    @rule(index=any_index, action=st.sampled_from(["kill", "leave", "freeze", "thaw"]))
    def disturb_worker(self, index, action):
        name = list(self.service.workers)[index % 2]
        if action in ("freeze", "thaw"):
            self.frozen = self.frozen | {name} if action == "freeze" else self.frozen - {name}
            return
        worker = self.service.workers.pop(name)
        for message in worker.leave() if action == "leave" else ():
            self.service.post(True, name, message)
        self.start_worker()

    @rule()
    def kill_pool(self):
        self.service.solve(BrokenExecutor("its process died"))

    def poll_feed(self):
        for reply in self.service.inboxes.pop("subscriber", []):
            if reply.id == self.request_id:
                self.cursor = reply.cursor
                self.updates += reply.updates
                self.request_id += 1
        self.service.post(True, "subscriber", m.Follow(id=self.request_id, cursor=self.cursor))

    def logged(self, stream):
        page = self.service.ask(m.Read(stream=stream, run=1, position=0))
        blocks = page.blocks or [m.Logged(np.zeros((0, 8)), np.zeros((0, 2)))]
        return np.concatenate([block.spectra for block in blocks]), np.concatenate([block.coords for block in blocks])

    @invariant()
    def versions_rise_and_counts_never_fall(self):
        assert np.all(np.diff([update.version for update in self.updates]) > 0)
        for stream in "shared", "alone":
            assert np.all(np.diff([update.n_seen for update in self.updates if update.stream == stream]) >= 0)

    @invariant()
    def the_log_holds_what_was_acknowledged_once_and_in_order(self):
        for name, stream in self.streams.items():
            stored = self.service.log.read_batches(self.service.log.runs.find(stream, 1), 0)
            coords = np.vstack([np.zeros((0, 2)), *(one.record.coords for one in stored)])
            numbers = coords[coords[:, 0] == int(name[1]), 1].tolist()
            assert numbers == self.sent[name][: len(numbers)]
            assert len(numbers) >= len(self.sent[name]) - self.service.outboxes[name].n_unacknowledged

    def teardown(self):
        try:
            self.release_delayed()
            for stream in "shared", "alone":
                final = self.service.finish(stream)
                spectra, _ = self.logged(stream)
                assert (
                    final.n_seen
                    == len(spectra)
                    == sum(len(v) for k, v in self.sent.items() if self.streams[k] == stream)
                )
                # Spectra are set aside only after three pool deaths in a row, on a suspect batch.
                if "set_aside" not in final.flags:
                    assert final.checksum == checksum(spectra)
            for _ in range(8):
                self.poll_feed()
                self.service.run()
            assert {update.stream for update in self.updates if update.final} == {"shared", "alone"}
            self.versions_rise_and_counts_never_fall()
        finally:
            self.service.log.close()
            shutil.rmtree(self.folder)


TestChaos = Chaos.TestCase
TestChaos.settings = settings(max_examples=40, stateful_step_count=40)
