"""The broker's, workers' and publishers' logic, joined by a network and a clock that a test controls."""

from collections import defaultdict
from concurrent.futures import Executor, Future

import numpy as np

from ossmf.broker.log import Log
from ossmf.broker.retention.expiry import Policy
from ossmf.broker.state import Broker
from ossmf.client.outbox import Outbox
from ossmf.wire import codec
from ossmf.wire import messages as m
from ossmf.wire.settings import StatedSettings
from ossmf.workers.schedules.solving import Solve
from ossmf.workers.state import Worker


class Chores(Executor):
    """Done at once, unless they are held up."""

    def __init__(self):
        self.held_up, self._waiting = False, []

    def submit(self, work, *arguments):
        future = Future()
        self._waiting.append((future, work, arguments))
        if not self.held_up:
            self.catch_up()
        return future

    def catch_up(self):
        self.held_up = False
        while self._waiting:
            future, work, arguments = self._waiting.pop(0)
            try:
                future.set_result(work(*arguments))
            except OSError as error:
                future.set_exception(error)


class World:
    def __init__(self, path, **policy):
        self.now, self._path, self._policy = 1000.0, path, Policy(**policy)
        self.network = []  # (to the broker?, client's name, frames)
        self.delayed = []
        self.workers, self.outboxes = {}, {}
        self.jobs = []  # (worker, Solve)
        self.heard = defaultdict(list)  # by each client that is neither a worker nor a publisher
        self.log, self.chores = None, Chores()
        self.restart_broker()

    def kill_broker(self):
        """As by kill -9: SQLite forgets what was not committed, and the segments stay as they are."""
        self.log._resources.close()

    def restart_broker(self):
        if self.log:
            self.kill_broker()
        self.log = Log(self._path, synced=False, limit_bytes=self._policy.log_bytes, chores=self.chores)
        self.broker = Broker(self.log, self._policy)

    def add_worker(self, name):
        self.workers[name] = Worker(name)
        self.workers[name].become_ready()
        return self.workers[name]

    def add_publisher(self, name, stream, bands, **settings):
        run = self.ask(m.Open(stream=stream, settings=StatedSettings(**settings), bands=bands)).run
        self.outboxes[name] = Outbox(stream, run, name)
        return self.outboxes[name]

    def ask(self, message, name="asker"):
        """A request that the network does not disturb, and its reply if one comes at once."""
        self.broker.receive(name.encode(), message, self.now)
        self.settle()
        mine = [item for item in self.network if not item[0] and item[1] == name]
        self.network = [item for item in self.network if item[0] or item[1] != name]
        return codec.decode(mine[-1][2], m.FromBroker) if mine else None

    def post(self, to_broker, name, message):
        self.network.append((to_broker, name, [bytes(frame) for frame in codec.encode(message)]))

    def deliver(self, index=0):
        to_broker, name, frames = self.network.pop(index)
        message = codec.decode(frames, m.ToBroker if to_broker else m.FromBroker)
        if to_broker:
            self.broker.receive(name.encode(), message, self.now)
        elif name in self.workers:
            self.workers[name].receive(message, self.now)
        elif name in self.outboxes and isinstance(message, m.Ack | m.Pong):
            self.outboxes[name].receive(message, self.now)
        else:
            self.heard[name].append(message)

    def settle(self):
        for peer, message in self.broker.settle(self.now).sends:
            self.post(False, peer.decode(), message)
        self.broker.tidy(self.now)

    def act(self, frozen=()):
        for name, outbox in self.outboxes.items():
            for batch in outbox.due(self.now):
                self.post(True, name, batch)
        for name, worker in self.workers.items():
            if name not in frozen:
                worker.check()
                for instruction in worker.advance(self.now)[0]:
                    if isinstance(instruction, Solve):
                        self.jobs.append((worker, instruction))
                    else:
                        self.post(True, name, instruction)

    def solve(self, error=None):
        jobs, self.jobs = self.jobs, []
        for worker, solve in jobs:
            try:
                result = error or solve.job.run()
            except Exception as raised:
                result = raised
            worker.solved(solve, result)

    def run(self, steps=1, seconds=0.02, solve=True, frozen=()):
        for _ in range(steps):
            self.now += seconds
            self.act(frozen)
            for _ in range(len(self.network)):
                self.deliver()
            self.settle()
            if solve:
                self.solve()

    def run_until(self, condition, **keywords):
        for _ in range(5000):
            if value := condition():
                return value
            self.run(**keywords)
        raise AssertionError("the system is stuck")

    def status(self, stream):
        return [run for run in self.broker.status().streams if run.stream == stream][-1]

    def finish(self, stream, run=1):
        self.run_until(lambda: not any(outbox.spectra for outbox in self.outboxes.values()))
        self.run_until(lambda: isinstance(self.ask(m.Finish(stream=stream, run=run)), m.Finished))
        return self.ask(m.Finish(stream=stream, run=run)).update


def send(world, spectra, name="p", stream="s", **settings):
    outbox = world.outboxes.get(name) or world.add_publisher(name, stream, spectra.shape[1], n_components=3, **settings)
    for block in np.array_split(spectra, len(spectra) // 100):
        outbox.add(block, None)
        world.run(3)
    return outbox
