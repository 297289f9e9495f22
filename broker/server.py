"""The thin loop around the broker's logic: the gate, a clock and the metrics endpoint."""

import logging
import sqlite3
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path

from ossmf.runtime.process_lifetime import Stop
from ossmf.wire import codec, limits, messages
from ossmf.wire.keys import Grant
from ossmf.wire.sockets import Waker, end_all

from .log import WRITE_ERRORS, Log
from .log.schema import damaged
from .metrics import BrokerMetrics
from .network.listener import Gate
from .retention.expiry import Policy
from .state import Broker

logger = logging.getLogger(__name__)

TICK_SECONDS = 0.25


@dataclass(frozen=True, kw_only=True)
class Config:
    data_dir: Path
    host: str
    port: int
    keys: Path | None
    http_host: str
    synced: bool
    accept_loss: bool
    policy: Policy


def serve(config: Config, stop: Stop, announce: Callable[[str, str], None]) -> None:
    """Run until told to stop. `announce(address, metrics_url)` is called once clients can connect."""
    with ExitStack() as stack:
        stack.callback(end_all)
        metrics = BrokerMetrics()
        strays = metrics.monitor.strays.labels("zeromq")
        gate = Gate(host=config.host, port=config.port, folder=config.keys, on_strays=strays.inc)
        stack.callback(gate.close)
        http_port = config.port and config.port + 1
        metrics_url = metrics.monitor.serve(
            config.http_host, http_port, option="--port", more={"targets": metrics.targets}
        )
        log = Log(
            config.data_dir, synced=config.synced, limit_bytes=config.policy.log_bytes, accept_loss=config.accept_loss
        )
        stack.callback(log.close)
        waker = stack.enter_context(closing(Waker()))
        stop.notify = waker.wake
        broker = Broker(log, config.policy, metrics_url)
        announce(gate.address, metrics_url)
        refresh_at = 0.0
        while not stop.requested:
            ready = waker.wait(gate.sockets, min(TICK_SECONDS, broker.next_deadline() - time.monotonic()))
            now = time.monotonic()
            broker.calendar.set(now=now, time=time.time())
            try:
                for peer, grant, frames in gate.messages(ready):
                    _receive(broker, frames, peer=peer, grant=grant, now=now)
                gate.send(broker.dispatch(now))
                done = broker.settle(now)
                metrics.count(done)
                if now >= refresh_at or any(isinstance(message, messages.Finished) for _, message in done.sends):
                    _refresh(metrics, broker)
                    refresh_at = now + TICK_SECONDS
                gate.send(done.sends)
                broker.tidy(now)
            except WRITE_ERRORS as error:
                broker.recover(error, now)
            except (sqlite3.DatabaseError, codec.MessageError) as error:
                raise damaged(log.path, error) from None


def _refresh(metrics: BrokerMetrics, broker: Broker) -> None:
    was_full, metrics.status = metrics.status.full, broker.status()
    if metrics.status.full and not was_full:
        logger.warning("%s", metrics.status.full)
    metrics.monitor.unready = metrics.status.full
    metrics.monitor.beat()


def _receive(broker: Broker, frames: list[memoryview], *, peer: bytes, grant: Grant | None, now: float) -> None:
    try:
        message = codec.decode(frames, messages.ToBroker)
    except codec.MessageError as error:
        broker.refuse(peer, error.id, code="malformed", reason=f"malformed message: {error}")
        return
    size = sum(map(len, frames))
    if size > limits.MAX_MESSAGE_BYTES and not isinstance(message, messages.Checkpoint):
        broker.refuse(peer, message.id, code="limit", reason=f"a message of {size} bytes is above the limit of 64 MiB")
    else:
        broker.receive(peer, message, now, grant)
