"""The broker, workers and publishers under loss, duplication, delay and restarts, in any order."""

import shutil
import tempfile
from concurrent.futures import BrokenExecutor
from pathlib import Path

import numpy as np
import pytest
from data import mixtures
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, precondition, rule
from world import World

from ossmf.wire import messages as m
from ossmf.wire.update import checksum
from ossmf.workers.schedules import checkpointing

POOL = mixtures(500, bands=8)[0]
any_message = st.integers(0, 1000)


@pytest.fixture(autouse=True)
def frequent_checkpoints(monkeypatch):
    monkeypatch.setattr(checkpointing, "CHECKPOINT_SECONDS", 1.0)
    monkeypatch.setattr(checkpointing, "CHECKPOINT_SPECTRA", {"adaptive": 1, "paper": 1})


class Chaos(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.folder = Path(tempfile.mkdtemp())
        self.world = world = World(self.folder / "log", backlog_bytes=POOL[:150].nbytes)
        self.streams = {"p0": "shared", "p1": "shared", "p2": "alone"}
        for name, stream in self.streams.items():
            world.add_publisher(name, stream, 8, n_components=3, method="paper" if stream == "alone" else "adaptive")
        self.sent = {name: [] for name in self.streams}
        self.frozen, self.births = set(), 0
        self.cursor, self.asked, self.updates = None, 0, []
        self.start_worker()
        self.start_worker()

    def start_worker(self):
        self.births += 1
        self.world.add_worker(f"w{self.births}")

    @rule(name=st.sampled_from(["p0", "p1", "p2"]), count=st.integers(1, 90))
    def send(self, name, count):
        first = len(self.sent[name])
        spectra = POOL[np.arange(first, first + count) % len(POOL)]
        self.sent[name] += range(first, first + count)
        self.world.outboxes[name].add(spectra, np.c_[np.full(count, float(name[1])), np.arange(first, first + count)])
        self.world.act(self.frozen)

    @rule(steps=st.integers(1, 12), seconds=st.sampled_from([0.01, 0.3, 2.0]), solve=st.booleans())
    def work(self, steps, seconds, solve):
        for _ in range(steps):
            self.listen()
            self.world.run(seconds=seconds, solve=solve, frozen=self.frozen)
        self.world.act(self.frozen)

    @precondition(lambda self: self.world.network)
    @rule(which=any_message, fate=st.sampled_from(["lose", "repeat", "overtake", "delay"]))
    def disturb(self, which, fate):
        network = self.world.network
        which %= len(network)
        if fate == "lose":
            network.pop(which)
        elif fate == "repeat":
            network.append(network[which])
        elif fate == "overtake":
            self.world.deliver(which)
        else:
            self.world.delayed.append(network.pop(which))

    @rule()
    def release_delayed(self):
        self.world.network += self.world.delayed
        self.world.delayed = []

    @rule(uncommitted=st.integers(0, 5), crash=st.booleans())
    def restart_broker(self, uncommitted, crash):
        for _ in range(min(uncommitted, len(self.world.network))):
            self.world.deliver()
        for peer, message in self.world.broker.dispatch(self.world.now):
            self.world.post(False, peer.decode(), message)
        if crash:
            self.world.restart_broker()
        else:
            self.world.broker.recover("disk I/O error", self.world.now)

    @rule(which=any_message, fate=st.sampled_from(["kill", "leave", "freeze", "thaw"]))
    def upset_worker(self, which, fate):
        name = list(self.world.workers)[which % 2]
        if fate in ("freeze", "thaw"):
            self.frozen = self.frozen | {name} if fate == "freeze" else self.frozen - {name}
            return
        worker = self.world.workers.pop(name)
        for message in worker.leave() if fate == "leave" else ():
            self.world.post(True, name, message)
        self.start_worker()

    @rule()
    def kill_pool(self):
        self.world.solve(BrokenExecutor("its process died"))

    def listen(self):
        for reply in self.world.heard.pop("subscriber", []):
            if reply.id == self.asked:
                self.cursor = reply.cursor
                self.updates += reply.updates
                self.asked += 1
        self.world.post(True, "subscriber", m.Follow(id=self.asked, cursor=self.cursor))

    def logged(self, stream):
        page = self.world.ask(m.Read(stream=stream, run=1, position=0))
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
            stored = self.world.log.stored(self.world.log.runs.find(stream, 1), 0)
            coords = np.vstack([np.zeros((0, 2)), *(one.record.coords for one in stored)])
            numbers = coords[coords[:, 0] == int(name[1]), 1].tolist()
            assert numbers == self.sent[name][: len(numbers)]
            assert len(numbers) >= len(self.sent[name]) - self.world.outboxes[name].spectra

    def teardown(self):
        try:
            self.release_delayed()
            for stream in "shared", "alone":
                final = self.world.finish(stream)
                spectra, _ = self.logged(stream)
                assert (
                    final.n_seen
                    == len(spectra)
                    == sum(len(v) for k, v in self.sent.items() if self.streams[k] == stream)
                )
                if "set_aside" not in final.flags:  # which takes three pool deaths in a row, on a suspect batch
                    assert final.checksum == checksum(spectra)
            for _ in range(8):
                self.listen()
                self.world.run()
            assert {update.stream for update in self.updates if update.final} == {"shared", "alone"}
            self.versions_rise_and_counts_never_fall()
        finally:
            self.world.log.close()
            shutil.rmtree(self.folder)


TestChaos = Chaos.TestCase
TestChaos.settings = settings(max_examples=40, stateful_step_count=40)
