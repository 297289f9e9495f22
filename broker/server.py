"""The thin loop around the broker's logic: one ROUTER socket, a clock and the metrics endpoint."""

import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path

import zmq

from ossmf.errors import UnavailableError
from ossmf.lifetime import Stop
from ossmf.metrics import serve_metrics
from ossmf.wire import codec, limits, messages
from ossmf.wire.sockets import Waker, new_socket, received

from .log import Log
from .metrics import BrokerMetrics
from .state import Broker

TICK_SECONDS = 0.2
ROUND_MESSAGES = 64
# Wall time at the start, moving on steadily: good for both timeouts and timestamps.
_EPOCH = time.time() - time.monotonic()


def serve(data_dir: Path, port: int, backlog_bytes: int, stop: Stop, announce: Callable[[str, str], None]) -> None:
    """Run until told to stop. `announce(address, metrics_url)` is called once clients can connect."""
    with ExitStack() as stack:
        router = stack.enter_context(_bind(port))
        metrics = BrokerMetrics()
        metrics_url = serve_metrics(metrics.registry, port and port + 1, "--port")
        log = stack.enter_context(closing(Log(data_dir / "log.sqlite3")))
        waker = stack.enter_context(closing(Waker()))
        stop.notify = waker.wake
        broker = Broker(log, backlog_bytes, metrics_url)
        announce(router.getsockopt_string(zmq.LAST_ENDPOINT), metrics_url)
        refresh_at = 0.0
        while not stop.requested:
            waker.wait(router, min(TICK_SECONDS, broker.next_deadline() - _EPOCH - time.monotonic()))
            now = _EPOCH + time.monotonic()
            for peer, *frames in received(router, ROUND_MESSAGES):
                _receive(broker, peer.bytes, [frame.buffer for frame in frames], now)
            done = broker.settle(now)
            metrics.count(done)
            if now >= refresh_at or any(isinstance(message, messages.Finished) for _, message in done.sends):
                metrics.status, refresh_at = broker.status(), now + TICK_SECONDS
            for recipient, message in done.sends:
                # A ROUTER drops what it cannot deliver, and never blocks. Clients ask again.
                router.send_multipart([recipient, *codec.encode(message)], copy=False)


def _bind(port: int) -> zmq.Socket[bytes]:
    router = new_socket(zmq.ROUTER)
    router.maxmsgsize = limits.MAX_MESSAGE_BYTES
    router.rcvhwm = ROUND_MESSAGES
    try:
        router.bind(f"tcp://127.0.0.1:{port or '*'}")
    except zmq.ZMQError as error:
        router.close()
        reason = zmq.strerror(error.errno or 0)
        raise UnavailableError(f"cannot listen on port {port}: {reason}. Choose another with --port") from None
    return router


def _receive(broker: Broker, peer: bytes, frames: list[memoryview], now: float) -> None:
    try:
        message = codec.decode(frames, messages.ToBroker)
    except codec.MessageError as error:
        broker.refuse(peer, error.id, "malformed", f"malformed message: {error}")
    else:
        broker.receive(peer, message, now)
