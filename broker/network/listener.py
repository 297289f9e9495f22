"""The listener owns the broker's socket, and authenticates the clients that connect to it.

ZeroMQ asks a handler of its authentication protocol (ZAP) about each new connection. Keys are checked again with each
message, so that deleting a key also ends what its client is doing.
"""

import errno
import logging
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import zmq
from zmq.utils import z85

from ossmf.errors import InputError, UnavailableError
from ossmf.wire import codec, keys, limits, open_file_limit
from ossmf.wire.connection_state import CROWDED
from ossmf.wire.messages import Error, Message, ToBroker
from ossmf.wire.sockets import new_socket, send_frames, waiting_events, waiting_messages

from .connection_limit import ConnectionLimit, shut_down_connection
from .roles import ANYONE

logger = logging.getLogger(__name__)

# One round takes at most this many messages.
ROUND_MESSAGES = 64
TICK_SECONDS = 0.5
# The queue of new connections is long, because after a restart every client calls at once.
LISTEN_BACKLOG = 4096


class Listener:
    """The listener receives and sends the broker's messages."""

    def __init__(self, host: str, port: int, keys_folder: Path | None, on_strays: Callable[[int], None]) -> None:
        """Bind the socket. `on_strays` is called with the number of connections that have passed no handshake."""
        self._keys_folder = keys_folder
        self._on_strays = on_strays
        # This holds what each listed key may do, by its public key.
        self._grants: dict[str, keys.Grant] = {}
        # This holds each key file's grant, and whether the last attempt to read the file failed.
        self._key_files: dict[Path, tuple[keys.Grant, bool]] = {}
        self._logged_warnings: set[str] = set()
        self._tick_at = 0.0
        open_file_limit.raise_limit()
        self._connection_limit = ConnectionLimit(open_file_limit.limit())
        self._zap = new_socket(zmq.REP)
        self._zap.bind("inproc://zeromq.zap.01")
        self.router = new_socket(zmq.ROUTER)
        # ZeroMQ silently drops a connection whose message is above this size. Up to twice our limit, the broker can
        # name the limit instead.
        self.router.maxmsgsize = 2 * limits.MAX_MESSAGE_BYTES
        self.router.rcvhwm = ROUND_MESSAGES
        self.router.backlog = LISTEN_BACKLOG
        self.router.zap_domain = b"ossmf"
        if keys_folder:
            self.router.curve_secretkey = keys.broker_key(keys_folder).secret.encode()
            self.router.curve_server = True
        event_mask = zmq.EVENT_ACCEPTED | zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED
        self._events = self.router.get_monitor_socket(event_mask)
        # This many connections have not passed a handshake yet.
        self._n_without_handshake = 0
        # This many of them were accepted before the last tick.
        self._n_overdue = 0
        self.sockets = [self.router, self._zap, self._events]
        try:
            self.router.bind(f"tcp://{host}:{port or '*'}")
        except zmq.ZMQError as error:
            reason = zmq.strerror(error.errno or 0)
            raise UnavailableError(f"cannot listen on port {port}: {reason}. Choose another with --port") from None
        self.address = self.router.getsockopt_string(zmq.LAST_ENDPOINT)

    def receive(self, ready: list[zmq.Socket[bytes]]) -> Iterator[tuple[bytes, keys.Grant | None, list[memoryview]]]:
        """Yield each waiting message's peer, its grant (None if that has been revoked) and its frames."""
        if self._events in ready:
            for event, descriptor in waiting_events(self._events):
                self._note_event(event, descriptor)
        for descriptor in self._connection_limit.pop_due(time.monotonic()):
            shut_down_connection(descriptor)
        if time.monotonic() >= self._tick_at:
            self._tick()
        if self._zap in ready:
            for request in waiting_messages(self._zap, ROUND_MESSAGES):
                self._authenticate([frame.bytes for frame in request])
        for peer, *frames in waiting_messages(self.router, ROUND_MESSAGES):
            descriptor = int(frames[0].get(zmq.SRCFD))
            if self._connection_limit.is_surplus(descriptor):
                self._refuse_surplus(peer.bytes, frames, descriptor)
                continue
            grant = self._grants.get(str(frames[0].get("User-Id"))) if self._keys_folder else ANYONE
            yield peer.bytes, grant, [frame.buffer for frame in frames]

    def send(self, messages: list[tuple[bytes, Message]]) -> None:
        """Send without blocking. A ROUTER socket drops what it cannot deliver, and clients then ask again."""
        for recipient, message in messages:
            send_frames(self.router, [recipient, *codec.encode(message)])

    def close(self) -> None:
        self.router.disable_monitor()
        for socket in self.sockets:
            socket.close()

    def _note_event(self, event: int, descriptor: int) -> None:
        match event:
            case zmq.EVENT_ACCEPTED:
                self._n_without_handshake += 1
                self._connection_limit.note_accepted(descriptor, time.monotonic())
            case zmq.EVENT_HANDSHAKE_SUCCEEDED:
                self._n_without_handshake -= 1
            case zmq.EVENT_DISCONNECTED:
                self._connection_limit.forget(descriptor)

    def _refuse_surplus(self, peer: bytes, frames: list[zmq.Frame], descriptor: int) -> None:
        try:
            request = codec.decode([frame.buffer for frame in frames], ToBroker).id
        except codec.MessageError as error:
            request = error.id
        self._warn_once(self._connection_limit.refusal)
        self.send([(peer, Error(id=request, code=CROWDED, message=self._connection_limit.refusal))])
        self._connection_limit.note_refused(descriptor, time.monotonic())

    def _tick(self) -> None:
        """Count the stray connections, and reload the keys.

        ZeroMQ has no event for most failed handshakes, so a stray is a connection that never passes one.
        """
        self._tick_at = time.monotonic() + TICK_SECONDS
        if (strays := min(self._n_overdue, self._n_without_handshake)) > 0:
            self._on_strays(strays)
            self._n_without_handshake -= strays
        self._n_overdue = self._n_without_handshake
        if self._keys_folder:
            self._reload_keys(self._keys_folder)

    def _authenticate(self, request: list[bytes]) -> None:
        """Answer a ZAP request, which asks whether a new connection may stay."""
        version, number, _domain, address, _identity, mechanism, *credentials = request
        user = z85.encode(credentials[0]).decode() if mechanism == b"CURVE" else ""
        if self._keys_folder and user not in self._grants:
            # The key may have been made a moment ago.
            self._reload_keys(self._keys_folder)
        is_admitted = not self._keys_folder or user in self._grants
        if not is_admitted:
            self._warn_once(f"refused a key that is not listed, from {address.decode()}")
        self._zap.send_multipart([version, number, b"200" if is_admitted else b"400", b"", user.encode(), b""])

    def _reload_keys(self, folder: Path) -> None:
        """Read the listed keys again. If their files cannot be opened just now, the keys stay as they were."""
        try:
            paths = list(folder.glob("allowed/*.json"))
        except OSError as error:
            self._warn_once(f"cannot look for changes to the keys: {error}")
            return
        files = {}
        for path in paths:
            try:
                files[path] = keys.read_file(path, keys.Grant), False
            except InputError as error:
                if getattr(error.__context__, "errno", None) in (errno.EMFILE, errno.ENFILE):
                    return
                earlier, failed_before = self._key_files.get(path, (None, True))
                # The file may be half written, so its key stays until the next attempt.
                if earlier and not failed_before:
                    files[path] = earlier, True
                else:
                    self._warn_once(f"{error}; that key is not admitted")
        self._key_files = files
        self._grants = {grant.public: grant for grant, _ in files.values()}

    def _warn_once(self, warning: str) -> None:
        """Log a warning, unless it has been logged before or 100 different ones have."""
        if warning not in self._logged_warnings and len(self._logged_warnings) < 100:
            self._logged_warnings.add(warning)
            logger.warning("%s", warning)
