"""The thin loop around the worker's logic: a connection, a clock, the pool and the metrics endpoint."""

import logging
import os
import socket
import sys
import time
import uuid
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from queue import SimpleQueue
from typing import Any

from ossmf.client.requests import no_broker
from ossmf.runtime.process_lifetime import Stop
from ossmf.wire.address import Endpoint
from ossmf.wire.sockets import Connection, Waker, end_all

from .metrics import WorkerMetrics
from .pools.pool import Pool, compile_kernels, here_and_now, in_background, timed
from .resource_errors import give_memory_back
from .schedules.solving import Solve
from .state import Worker

log = logging.getLogger(__name__)

AWAY_SECONDS = 3.0


class Server:
    def __init__(
        self,
        broker: Endpoint,
        *,
        pool: Pool,
        background: Pool,
        pool_trouble: Callable[[], str | None],
        keeps_quick_solves: bool,
        http_host: str,
        metrics_port: int,
    ) -> None:
        self._pool, self._background, self._pool_trouble = pool, background, pool_trouble
        self._keeps_quick_solves = keeps_quick_solves
        self._trouble: str | None = None
        self._most_held = 0  # runs, since memory was last given back
        self._metrics = WorkerMetrics()
        option = "--metrics-port, or --port for `ossmf up`"
        self.metrics_url = self._metrics.monitor.serve(
            http_host, metrics_port, option=option, more={}, own_host=lambda: _own_host(broker)
        )
        self.worker = Worker(f"{socket.gethostname()[:64]}-{os.getpid()}-{uuid.uuid4().hex[:4]}", self.metrics_url)
        self._connection = Connection(broker)
        self._waker = Waker()
        self._ended: SimpleQueue[tuple[Solve, Future[Any]]] = SimpleQueue()
        self._heard_at = time.monotonic()
        self._connected = self._away = False

    def serve(self, stop: Stop, timeout: float, announce: Callable[[], None]) -> None:
        """Run until told to stop. `announce` is called once the worker is compiled and connected."""
        stop.notify = self._waker.wake
        sys.setswitchinterval(0.0005)  # or the threads that carry jobs to the pool wait 5 ms for each turn
        # Heartbeats go on meanwhile, so that waiting clients know that a worker is on its way.
        warm = in_background(self._warm_up)
        warm.add_done_callback(lambda _: self._waker.wake())
        ready = False
        try:
            while not stop.requested:
                if not ready and warm.done() and self._connected:
                    warm.result()
                    ready = True
                    announce()
                self._show_readiness(ready)
                try:
                    self._turn(timeout)
                except MemoryError as error:
                    self.worker.shed(error)
            for message in self.worker.leave():
                self._connection.send(message)
        finally:
            self._connection.close(linger=2 if self._connected and not self._away else 0)
            self._pool.shutdown()
            self._background.shutdown()
            end_all()

    def _turn(self, timeout: float) -> None:
        wake_at = self._work()
        if not self.worker.can_check and self._ended.empty():
            self._give_memory_back()
            self._waker.wait([self._connection.socket], wake_at - time.monotonic())
        self._listen(timeout)

    def _show_readiness(self, ready: bool) -> None:
        trouble, monitor = self._pool_trouble(), self._metrics.monitor
        if trouble != self._trouble:
            log.warning("%s", f"{trouble}; this worker takes no runs meanwhile" if trouble else "the pool is back")
            self._trouble = trouble
        if ready:
            self.worker.become_ready(trouble)
        monitor.beat()
        monitor.unready = "the broker is away" if self._away else trouble if ready else "starting"

    def _give_memory_back(self) -> None:
        held = len(self.worker.holdings)
        self._most_held = max(held, self._most_held)
        if held < 0.75 * self._most_held:
            self._most_held = held
            give_memory_back()

    def _warm_up(self) -> None:
        compile_kernels()  # first here, so that the pool finds Numba's cache filled
        self._pool.start()
        in_background(self._background.start)

    def _listen(self, timeout: float) -> None:
        now, address = time.monotonic(), self._connection.address
        for message in self._connection.receive():
            if self._away:
                log.warning("the broker at %s is answering", address)
            self._heard_at, self._connected, self._away = now, True, False
            self.worker.receive(message, now)
        if now - self._heard_at > 1.5:
            self._connection.check_admission()
        if not self._connected and now - self._heard_at > timeout:
            self._connection.check_admission(gave_up=True)
            raise no_broker(address, timeout)
        if not self._away and now - self._heard_at > AWAY_SECONDS:
            log.warning("no answer from a broker at %s; still trying", address)
            self._away = True

    def _work(self) -> float:
        worker, metrics = self.worker, self._metrics
        while not self._ended.empty():
            self._collect(*self._ended.get())
        began = time.perf_counter()
        if checked := worker.check():
            metrics.check_seconds.observe(time.perf_counter() - began)
            metrics.checked.inc(checked)
        instructions, wake_at = worker.advance(time.monotonic())
        for instruction in instructions:
            if isinstance(instruction, Solve):
                self._submit(instruction)
            else:
                self._connection.send(instruction)
        metrics.runs.set(len(worker.holdings))
        metrics.queued.set(sum(holding.inbox.count for holding in worker.holdings.values()))
        return wake_at

    def _submit(self, solve: Solve) -> None:
        def ended(future: Future[Any]) -> None:
            self._ended.put((solve, future))
            self._waker.wake()

        self._metrics.in_flight.inc()
        if self._keeps_quick_solves and solve.is_quick and not self.worker.can_check:
            self._ended.put((solve, here_and_now(partial(timed, solve.job.run))))  # the way there takes longer
            return
        (self._background if solve.extra else self._pool).submit(timed, solve.job.run).add_done_callback(ended)

    def _collect(self, solve: Solve, future: Future[Any]) -> None:
        self._metrics.in_flight.dec()
        result, failed = future.exception(), True
        if result is None:
            outcome, seconds = future.result()
            self._metrics.solve_seconds.observe(seconds)
            result, failed = outcome, outcome is not None and outcome.failure is not None
        (self._metrics.solves_failed if failed else self._metrics.solves_ok).inc()
        self.worker.solved(solve, result)


def _own_host(broker: Endpoint) -> str:
    """This machine's address on the way to the broker. Connecting a datagram socket sends nothing."""
    try:
        with socket.socket(type=socket.SOCK_DGRAM) as probe:
            probe.connect((broker.host, 9))
            return str(probe.getsockname()[0])
    except OSError:
        return socket.gethostname()
