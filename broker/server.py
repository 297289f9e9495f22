"""The broker's main loop connects its logic to the socket, the clocks and the metrics endpoint."""

import logging
import sqlite3
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path

from ossmf.runtime.process_lifetime import StopRequest
from ossmf.wire import codec, limits, messages
from ossmf.wire.keys import Grant
from ossmf.wire.sockets import Waker, close_all_sockets

from .log import WRITE_ERRORS, Log
from .log.database import damage_error
from .metrics import BrokerMetrics
from .network.listener import Listener
from .retention.policy import RetentionPolicy
from .state import Broker

logger = logging.getLogger(__name__)

TICK_SECONDS = 0.25


@dataclass(frozen=True, kw_only=True)
class BrokerConfig:
    """These are the options of `ossmf broker`."""

    data_dir: Path
    host: str
    port: int
    # This is the folder of keys. Without one, any client is admitted.
    keys: Path | None
    http_host: str
    # If this is true, a commit waits until its data is on the disk.
    synced: bool
    # If this is true, the broker starts even though segment files are missing.
    accept_loss: bool
    policy: RetentionPolicy


def serve(config: BrokerConfig, stop: StopRequest, announce: Callable[[str, str], None]) -> None:
    """Run until told to stop. `announce(address, metrics_url)` is called once clients can connect."""
    with ExitStack() as stack:
        stack.callback(close_all_sockets)
        metrics = BrokerMetrics()
        strays = metrics.monitor.stray_connections.labels("zeromq")
        listener = Listener(host=config.host, port=config.port, keys_folder=config.keys, on_strays=strays.inc)
        stack.callback(listener.close)
        # Port 0 asks for any free port, for the metrics too.
        http_port = config.port and config.port + 1
        metrics_url = metrics.monitor.serve(
            config.http_host, http_port, option="--port", extra_routes={"targets": metrics.worker_targets}
        )
        log = Log(
            config.data_dir, synced=config.synced, limit_bytes=config.policy.log_bytes, accept_loss=config.accept_loss
        )
        stack.callback(log.close)
        waker = stack.enter_context(closing(Waker()))
        stop.notify = waker.wake
        broker = Broker(log, config.policy, metrics_url)
        announce(listener.address, metrics_url)
        refresh_at = 0.0
        while not stop.requested:
            ready = waker.wait(listener.sockets, min(TICK_SECONDS, broker.next_deadline() - time.monotonic()))
            now = time.monotonic()
            broker.wall_clock.set(now=now, time=time.time())
            try:
                for peer, grant, frames in listener.receive(ready):
                    _receive(broker, frames, peer=peer, grant=grant, now=now)
                listener.send(broker.answer_fetches(now))
                output = broker.finish_round(now)
                metrics.count_round(output)
                if now >= refresh_at or any(isinstance(message, messages.Finished) for _, message in output.sends):
                    _refresh_metrics(metrics, broker)
                    refresh_at = now + TICK_SECONDS
                listener.send(output.sends)
                broker.do_housekeeping(now)
            except WRITE_ERRORS as error:
                broker.recover(error, now)
            except (sqlite3.DatabaseError, codec.MessageError) as error:
                raise damage_error(log.path, error) from None


def _refresh_metrics(metrics: BrokerMetrics, broker: Broker) -> None:
    """Give the metrics endpoint the present status, and warn if the log has just become full."""
    was_full = metrics.status.full
    metrics.status = broker.status()
    if metrics.status.full and not was_full:
        logger.warning("%s", metrics.status.full)
    metrics.monitor.unready_reason = metrics.status.full
    metrics.monitor.note_progress()


def _receive(broker: Broker, frames: list[memoryview], *, peer: bytes, grant: Grant | None, now: float) -> None:
    """Decode a message and pass it to the broker, unless it is malformed or too large."""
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
