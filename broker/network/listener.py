"""The broker's socket, and who gets through it.

ZeroMQ asks a ZAP handler about each new connection. Keys are checked again with each message, so that
deleting one also ends what it is doing.
"""

import errno
import logging
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import zmq
from zmq.utils import z85

from ossmf.errors import InputError, UnavailableError
from ossmf.wire import codec, keys, limits, open_files
from ossmf.wire.messages import Error, Message, ToBroker
from ossmf.wire.reconnection import CROWDED
from ossmf.wire.sockets import events, new_socket, received, send_frames

from .connection_limit import ConnectionLimit, hang_up
from .roles import ANYONE

log = logging.getLogger(__name__)

ROUND_MESSAGES = 64
TICK_SECONDS = 0.5
BACKLOG = 4096  # after a restart, every client calls at once


class Gate:
    def __init__(self, host: str, port: int, folder: Path | None, on_strays: Callable[[int], None]) -> None:
        self._folder, self._on_strays = folder, on_strays
        self._grants: dict[str, keys.Grant] = {}
        self._files: dict[Path, tuple[keys.Grant, bool]] = {}
        self._complaints: set[str] = set()
        self._tick_at = 0.0
        open_files.raise_limit()
        self._crowd = ConnectionLimit(open_files.limit())
        self._zap = new_socket(zmq.REP)
        self._zap.bind("inproc://zeromq.zap.01")
        self.router = new_socket(zmq.ROUTER)
        # ZeroMQ drops the connection without a word. Up to twice the limit, we can name it instead.
        self.router.maxmsgsize = 2 * limits.MAX_MESSAGE_BYTES
        self.router.rcvhwm = ROUND_MESSAGES
        self.router.backlog = BACKLOG
        self.router.zap_domain = b"ossmf"
        if folder:
            self.router.curve_secretkey, self.router.curve_server = keys.broker_key(folder).secret.encode(), True
        watched = zmq.EVENT_ACCEPTED | zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED
        self._events = self.router.get_monitor_socket(watched)
        self._unproven = 0  # connections with no handshake yet
        self._overdue = 0  # those of them from before the last tick
        self.sockets = [self.router, self._zap, self._events]
        try:
            self.router.bind(f"tcp://{host}:{port or '*'}")
        except zmq.ZMQError as error:
            reason = zmq.strerror(error.errno or 0)
            raise UnavailableError(f"cannot listen on port {port}: {reason}. Choose another with --port") from None
        self.address = self.router.getsockopt_string(zmq.LAST_ENDPOINT)

    def messages(self, ready: list[zmq.Socket[bytes]]) -> Iterator[tuple[bytes, keys.Grant | None, list[memoryview]]]:
        """Each waiting message's sender, its grant (None if that has been revoked) and its frames."""
        if self._events in ready:
            for event, descriptor in events(self._events):
                self._note(event, descriptor)
        for descriptor in self._crowd.to_drop(time.monotonic()):
            hang_up(descriptor)
        if time.monotonic() >= self._tick_at:
            self._tick()
        if self._zap in ready:
            for request in received(self._zap, ROUND_MESSAGES):
                self._judge([frame.bytes for frame in request])
        for peer, *frames in received(self.router, ROUND_MESSAGES):
            if self._crowd.is_surplus(descriptor := int(frames[0].get(zmq.SRCFD))):
                self._turn_away(peer.bytes, frames, descriptor)
                continue
            grant = self._grants.get(str(frames[0].get("User-Id"))) if self._folder else ANYONE
            yield peer.bytes, grant, [frame.buffer for frame in frames]

    def send(self, messages: list[tuple[bytes, Message]]) -> None:
        """A ROUTER drops what it cannot deliver, and never blocks. Clients ask again."""
        for recipient, message in messages:
            send_frames(self.router, [recipient, *codec.encode(message)])

    def close(self) -> None:
        self.router.disable_monitor()
        for socket in self.sockets:
            socket.close()

    def _note(self, event: int, descriptor: int) -> None:
        match event:
            case zmq.EVENT_ACCEPTED:
                self._unproven += 1
                self._crowd.came(descriptor, time.monotonic())
            case zmq.EVENT_HANDSHAKE_SUCCEEDED:
                self._unproven -= 1
            case zmq.EVENT_DISCONNECTED:
                self._crowd.left(descriptor)

    def _turn_away(self, peer: bytes, frames: list[zmq.Frame], descriptor: int) -> None:
        try:
            request = codec.decode([frame.buffer for frame in frames], ToBroker).id
        except codec.MessageError as error:
            request = error.id
        self._complain(self._crowd.refusal)
        self.send([(peer, Error(id=request, code=CROWDED, message=self._crowd.refusal))])
        self._crowd.told(descriptor, time.monotonic())

    def _tick(self) -> None:
        """ZeroMQ has no event for most failed handshakes, so strays are the connections that never pass one."""
        self._tick_at = time.monotonic() + TICK_SECONDS
        if (strays := min(self._overdue, self._unproven)) > 0:
            self._on_strays(strays)
            self._unproven -= strays
        self._overdue = self._unproven
        if self._folder:
            self._reload(self._folder)

    def _judge(self, request: list[bytes]) -> None:
        version, number, _domain, address, _identity, mechanism, *credentials = request
        user = z85.encode(credentials[0]).decode() if mechanism == b"CURVE" else ""
        if self._folder and user not in self._grants:
            self._reload(self._folder)  # it may have been made a moment ago
        admitted = not self._folder or user in self._grants
        if not admitted:
            self._complain(f"refused a key that is not listed, from {address.decode()}")
        self._zap.send_multipart([version, number, b"200" if admitted else b"400", b"", user.encode(), b""])

    def _reload(self, folder: Path) -> None:
        """If the files cannot be opened just now, that says nothing of the keys, which stay as they were."""
        try:
            paths = list(folder.glob("allowed/*.json"))
        except OSError as error:
            self._complain(f"cannot look for changes to the keys: {error}")
            return
        files = {}
        for path in paths:
            try:
                files[path] = keys.read_file(path, keys.Grant), False
            except InputError as error:
                if getattr(error.__context__, "errno", None) in (errno.EMFILE, errno.ENFILE):
                    return
                earlier, failed_before = self._files.get(path, (None, True))
                if earlier and not failed_before:  # it may be half written, so it gets one more look
                    files[path] = earlier, True
                else:
                    self._complain(f"{error}; that key is not admitted")
        self._files, self._grants = files, {grant.public: grant for grant, _ in files.values()}

    def _complain(self, complaint: str) -> None:
        """Once each, and not without end."""
        if complaint not in self._complaints and len(self._complaints) < 100:
            self._complaints.add(complaint)
            log.warning("%s", complaint)
