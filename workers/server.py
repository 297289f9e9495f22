"""The thin loop around the worker's logic, which adds a connection, a clock, the pools and the metrics endpoint."""

import ctypes
import logging
import os
import socket
import sys
import time
import uuid
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from queue import SimpleQueue
from typing import Any

from ossmf.client.loss_detector import new_request_id
from ossmf.client.requests import no_broker_error
from ossmf.runtime.process_lifetime import StopRequest
from ossmf.wire import messages as m
from ossmf.wire.address import Endpoint
from ossmf.wire.connection import Connection
from ossmf.wire.sockets import Waker, close_all_sockets

from .metrics import WorkerMetrics
from .pools.compile_kernels import compile_kernels
from .pools.futures import run_in_background, run_in_this_thread
from .pools.pool import Pool, run_timed
from .schedules.pool_tasks import PoolTask
from .state import Worker

log = logging.getLogger(__name__)

# The broker counts as away once it has been silent for this long.
AWAY_SECONDS = 3.0
# A worker that is leaving waits this long for the broker to have read its checkpoints.
HANDOVER_SECONDS = 5.0


class WorkerServer:
    """The server carries out a `Worker`'s instructions, and gives it the broker's messages and the pools' results.

    Parameters
    ----------
    pool
        This runs the jobs that a run waits for.
    extra_pool
        This runs the extra refinements.
    pool_trouble
        This returns why the pools cannot run jobs just now, or None.
    runs_quick_solves_itself
        If this is true, an idle loop runs a quick solve itself, since the way to the pool and back takes longer.
    """

    def __init__(
        self,
        broker: Endpoint,
        *,
        pool: Pool,
        extra_pool: Pool,
        pool_trouble: Callable[[], str | None],
        runs_quick_solves_itself: bool,
        http_host: str,
        metrics_port: int,
    ) -> None:
        self._pool = pool
        self._extra_pool = extra_pool
        self._pool_trouble = pool_trouble
        self._runs_quick_solves_itself = runs_quick_solves_itself
        self._trouble: str | None = None
        self._peak_runs = 0  # This is the peak since memory was last given back.
        self._metrics = WorkerMetrics()
        option = "--metrics-port, or --port for `ossmf up`"
        self.metrics_url = self._metrics.monitor.serve(
            http_host, metrics_port, option=option, extra_routes={}, own_host=lambda: _own_host(broker)
        )
        name = f"{socket.gethostname()[:64]}-{os.getpid()}-{uuid.uuid4().hex[:4]}"
        self.worker = Worker(name, self.metrics_url)
        self._connection = Connection(broker)
        self._waker = Waker()
        self._ended_tasks: SimpleQueue[tuple[PoolTask, Future[Any]]] = SimpleQueue()
        self._heard_at = time.monotonic()
        self._has_connected = False
        self._is_broker_away = False

    def serve(self, stop: StopRequest, timeout: float, announce: Callable[[], None]) -> None:
        """Run until told to stop, or until `timeout` seconds have passed with no first answer from the broker.

        `announce` is called once the kernels are compiled and the broker has answered.
        """
        stop.notify = self._waker.wake
        # Otherwise the threads that carry jobs to the pool would wait 5 ms for each turn.
        sys.setswitchinterval(0.0005)
        # Heartbeats go on during the warm-up, so that waiting clients know that a worker is on its way.
        warm_up = run_in_background(self._warm_up)
        warm_up.add_done_callback(lambda _: self._waker.wake())
        is_ready = False
        try:
            while not stop.requested:
                if not is_ready and warm_up.done() and self._has_connected:
                    warm_up.result()
                    is_ready = True
                    announce()
                self._update_readiness(is_ready)
                try:
                    self._step(timeout)
                except MemoryError as error:
                    self.worker.abandon_largest_run(error)
            self._hand_over()
        finally:
            self._connection.close(linger=2 if self._has_connected and not self._is_broker_away else 0)
            self._pool.shutdown()
            self._extra_pool.shutdown()
            close_all_sockets()

    def _hand_over(self) -> None:
        """Send the checkpoints and the last heartbeat, and wait for the answer to a ping that follows them.

        If the socket were closed sooner, a reply from the broker would reset the connection and lose what is unread.
        """
        n_runs = len(self.worker.leased_runs)
        ping = m.Ping(id=new_request_id())
        for message in (*self.worker.leave(), ping):
            self._connection.send(message)
        deadline = time.monotonic() + HANDOVER_SECONDS
        while self._connection.is_connected and not self._is_broker_away and time.monotonic() < deadline:
            if any(isinstance(reply, m.Pong) and reply.id == ping.id for reply in self._connection.receive()):
                return
            self._waker.wait([self._connection.socket], 0.1)  # A lost connection does not end this wait.
        if n_runs:
            log.warning("the broker did not confirm the handover, so the next worker may replay spectra from the log")

    def _step(self, timeout: float) -> None:
        wake_at = self._advance()
        if not self.worker.can_check and self._ended_tasks.empty():
            self._give_memory_back()
            self._waker.wait([self._connection.socket], wake_at - time.monotonic())
        self._receive(timeout)

    def _update_readiness(self, is_ready: bool) -> None:
        trouble = self._pool_trouble()
        monitor = self._metrics.monitor
        if trouble != self._trouble:
            log.warning("%s", f"{trouble}; this worker takes no runs meanwhile" if trouble else "the pool is back")
            self._trouble = trouble
        if is_ready:
            self.worker.become_ready(trouble)
        monitor.note_progress()
        if self._is_broker_away:
            monitor.unready_reason = "the broker is away"
        else:
            monitor.unready_reason = trouble if is_ready else "starting"

    def _give_memory_back(self) -> None:
        """Return freed memory to the system once over a quarter of the runs have gone."""
        n_runs = len(self.worker.leased_runs)
        self._peak_runs = max(n_runs, self._peak_runs)
        if n_runs < 0.75 * self._peak_runs:
            self._peak_runs = n_runs
            _trim_heap()

    def _warm_up(self) -> None:
        compile_kernels()  # This process compiles first, so that the pool finds Numba's cache filled.
        self._pool.start()
        run_in_background(self._extra_pool.start)

    def _receive(self, timeout: float) -> None:
        """Give the broker's messages to the worker, and act on a broker that is silent or refuses it."""
        now = time.monotonic()
        address = self._connection.address
        for message in self._connection.receive():
            if self._is_broker_away:
                log.warning("the broker at %s is answering", address)
            self._heard_at = now
            self._has_connected = True
            self._is_broker_away = False
            self.worker.receive(message, now)
        if now - self._heard_at > 1.5:
            self._connection.check_admission()
        if not self._has_connected and now - self._heard_at > timeout:
            self._connection.check_admission(has_timed_out=True)
            raise no_broker_error(address, timeout)
        if not self._is_broker_away and now - self._heard_at > AWAY_SECONDS:
            log.warning("no answer from a broker at %s; still trying", address)
            self._is_broker_away = True

    def _advance(self) -> float:
        """Collect results, check one slice and carry out the instructions. Return the time by which to call again."""
        worker = self.worker
        metrics = self._metrics
        while not self._ended_tasks.empty():
            self._collect(*self._ended_tasks.get())
        began = time.perf_counter()
        if checked := worker.check():
            metrics.check_seconds.observe(time.perf_counter() - began)
            metrics.checked.inc(checked)
        instructions, wake_at = worker.advance(time.monotonic())
        for instruction in instructions:
            if isinstance(instruction, PoolTask):
                self._submit(instruction)
            else:
                self._connection.send(instruction)
        metrics.runs.set(len(worker.leased_runs))
        metrics.queued.set(sum(run.inbox.count for run in worker.leased_runs.values()))
        return wake_at

    def _submit(self, task: PoolTask) -> None:
        def on_done(future: Future[Any]) -> None:
            self._ended_tasks.put((task, future))
            self._waker.wake()

        self._metrics.in_flight.inc()
        if self._runs_quick_solves_itself and task.is_quick and not self.worker.can_check:
            self._ended_tasks.put((task, run_in_this_thread(partial(run_timed, task.job.run))))
            return
        pool = self._extra_pool if task.is_extra else self._pool
        pool.submit(run_timed, task.job.run).add_done_callback(on_done)

    def _collect(self, task: PoolTask, future: Future[Any]) -> None:
        self._metrics.in_flight.dec()
        result = future.exception()
        has_failed = True
        if result is None:
            outcome, seconds = future.result()
            self._metrics.solve_seconds.observe(seconds)
            result = outcome
            has_failed = outcome is not None and outcome.failure is not None
        counter = self._metrics.solves_failed if has_failed else self._metrics.solves_ok
        counter.inc()
        self.worker.end_task(task, result)


def _trim_heap() -> None:
    """Ask glibc to release what has been freed in the middle of its heap, which it otherwise keeps."""
    if sys.platform == "linux":
        with suppress(AttributeError, OSError):
            ctypes.CDLL(None).malloc_trim(0)


def _own_host(broker: Endpoint) -> str:
    """Return this machine's address on the route to the broker. Connecting a datagram socket sends nothing."""
    try:
        with socket.socket(type=socket.SOCK_DGRAM) as probe:
            probe.connect((broker.host, 9))
            return str(probe.getsockname()[0])
    except OSError:
        return socket.gethostname()
