"""The broker's, workers' and publishers' logic runs in one process, on a network and a clock that a test controls."""

from collections import defaultdict
from concurrent.futures import Executor, Future

import numpy as np

from ossmf.broker.log import Log
from ossmf.broker.retention.policy import RetentionPolicy
from ossmf.broker.state import Broker
from ossmf.client.outbox import Outbox
from ossmf.wire import codec
from ossmf.wire import messages as m
from ossmf.wire.settings import StatedSettings
from ossmf.workers.schedules.pool_tasks import PoolTask
from ossmf.workers.state import Worker


class PausableExecutor(Executor):
    """This executor runs each task at once, unless it is paused."""

    def __init__(self):
        self.is_paused = False
        self._waiting = []

    def submit(self, work, *arguments):
        future = Future()
        self._waiting.append((future, work, arguments))
        if not self.is_paused:
            self.resume()
        return future

    def resume(self):
        self.is_paused = False
        while self._waiting:
            future, work, arguments = self._waiting.pop(0)
            try:
                future.set_result(work(*arguments))
            except OSError as error:
                future.set_exception(error)


class InProcessService:
    """A test drives the whole service by hand, with no sockets and no sleeping."""

    def __init__(self, path, **policy):
        self.now = 1000.0
        self._path = path
        self._policy = RetentionPolicy(**policy)
        # Each message in transit is a tuple: whether it goes to the broker, the client's name, and the frames.
        self.network = []
        self.delayed = []
        self.workers = {}
        self.outboxes = {}
        # These solves wait to be run, each with its worker.
        self.jobs = []
        # These messages have reached the clients that are neither workers nor publishers, by the client's name.
        self.inboxes = defaultdict(list)
        self.log = None
        self.executor = PausableExecutor()
        self.restart_broker()

    def kill_broker(self):
        """Act as kill -9 does: SQLite forgets what was not committed, and the segments stay as they are."""
        self.log._resources.close()

    def restart_broker(self):
        if self.log:
            self.kill_broker()
        self.log = Log(self._path, synced=False, limit_bytes=self._policy.log_bytes, executor=self.executor)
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
        """Send a request that the network does not disturb. Return its reply, if one comes at once."""
        self.broker.receive(name.encode(), message, self.now)
        self.finish_round()
        replies = [item for item in self.network if not item[0] and item[1] == name]
        self.network = [item for item in self.network if item[0] or item[1] != name]
        return codec.decode(replies[-1][2], m.FromBroker) if replies else None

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
            self.inboxes[name].append(message)

    def finish_round(self):
        """End the broker's round, and put its replies on the network."""
        for peer, message in self.broker.finish_round(self.now).sends:
            self.post(False, peer.decode(), message)
        self.broker.do_housekeeping(self.now)

    def advance_clients(self, frozen=()):
        """Let the publishers, and the workers that are not frozen, do what is due."""
        for name, outbox in self.outboxes.items():
            for batch in outbox.take_due(self.now):
                self.post(True, name, batch)
        for name, worker in self.workers.items():
            if name not in frozen:
                worker.check()
                for instruction in worker.advance(self.now)[0]:
                    if isinstance(instruction, PoolTask):
                        self.jobs.append((worker, instruction))
                    else:
                        self.post(True, name, instruction)

    def solve(self, error=None):
        """Run the waiting solves, or fail each of them with `error`."""
        jobs, self.jobs = self.jobs, []
        for worker, solve in jobs:
            try:
                result = error or solve.job.run()
            except Exception as raised:
                result = raised
            worker.end_task(solve, result)

    def run(self, steps=1, seconds=0.02, solve=True, frozen=()):
        """In each step, advance the clock, deliver the messages in transit, and end the broker's round."""
        for _ in range(steps):
            self.now += seconds
            self.advance_clients(frozen)
            for _ in range(len(self.network)):
                self.deliver()
            self.finish_round()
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
        """Finish a run once every publisher's spectra are logged, and return its final update."""
        self.run_until(lambda: not any(outbox.n_unacknowledged for outbox in self.outboxes.values()))
        self.run_until(lambda: isinstance(self.ask(m.Finish(stream=stream, run=run)), m.Finished))
        return self.ask(m.Finish(stream=stream, run=run)).update


def send(service, spectra, name="p", stream="s", **settings):
    """Publish spectra in batches of about 100, and return the publisher's outbox."""
    outbox = service.outboxes.get(name) or service.add_publisher(
        name, stream, spectra.shape[1], n_components=3, **settings
    )
    for block in np.array_split(spectra, len(spectra) // 100):
        outbox.add(block, None)
        service.run(3)
    return outbox
