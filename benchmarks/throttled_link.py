"""A slow link to a port on this machine, for the soak and the tests."""

import socket
import threading
import time
from contextlib import suppress
from queue import SimpleQueue

CHUNK_BYTES = 4096
BUFFER_BYTES = 2**16


class _Direction:
    """One direction of the link, which all connections share."""

    def __init__(self, bits_per_second: float) -> None:
        self.bits_per_second = bits_per_second
        self.crossed = 0  # This many bytes have crossed so far.
        self._free_at = 0.0
        self._lock = threading.Lock()

    def transmit(self, size: int) -> float:
        """Return when these bytes will have left."""
        with self._lock:
            self.crossed += size
            self._free_at = max(self._free_at, time.monotonic()) + 8 * size / self.bits_per_second
            return self._free_at


class Link:
    """The link listens at `address`. `up` leads to the port and `down` back, and each takes `delay` seconds.

    Like a tunnel, it accepts a connection and then drops it if nothing listens behind it.
    """

    def __init__(self, port: int, *, bits_per_second: float, delay: float = 0.0) -> None:
        self._port, self._delay = port, delay
        self.up, self.down = _Direction(bits_per_second), _Direction(bits_per_second)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, BUFFER_BYTES)
        self._sockets: list[socket.socket] = []
        self.address = f"tcp://127.0.0.1:{self._listener.getsockname()[1]}"
        threading.Thread(target=self._accept, daemon=True).start()

    def cut(self) -> None:
        """Break every connection, and lose what is on its way."""
        sockets, self._sockets = self._sockets, []
        _close(*sockets)

    def __enter__(self) -> "Link":
        return self

    def __exit__(self, *_: object) -> None:
        _close(self._listener)
        self.cut()

    def _accept(self) -> None:
        with suppress(OSError):
            while True:
                near, far = self._listener.accept()[0], socket.socket()
                far.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, BUFFER_BYTES)
                if far.connect_ex(("127.0.0.1", self._port)):
                    _close(near, far)
                    continue
                self._sockets += [near, far]
                for source, sink, direction in (near, far, self.up), (far, near, self.down):
                    sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    under_way: SimpleQueue[tuple[float, bytes]] = SimpleQueue()
                    threading.Thread(target=self._receive, args=(source, direction, under_way), daemon=True).start()
                    threading.Thread(target=_deliver, args=(under_way, sink, source), daemon=True).start()

    def _receive(
        self, source: socket.socket, direction: _Direction, under_way: SimpleQueue[tuple[float, bytes]]
    ) -> None:
        with suppress(OSError):
            while data := source.recv(CHUNK_BYTES):
                left_at = direction.transmit(len(data))
                under_way.put((left_at + self._delay, data))
                # It reads a little ahead, so that the link is never idle while this thread waits for its turn.
                time.sleep(max(left_at - time.monotonic() - 0.05, 0))
        under_way.put((0.0, b""))


def _deliver(under_way: SimpleQueue[tuple[float, bytes]], sink: socket.socket, source: socket.socket) -> None:
    with suppress(OSError):
        while (item := under_way.get())[1]:
            time.sleep(max(item[0] - time.monotonic(), 0))
            sink.sendall(item[1])
    _close(sink, source)


def _close(*sockets: socket.socket) -> None:
    for one in sockets:
        with suppress(OSError):
            one.shutdown(socket.SHUT_RDWR)
        one.close()
