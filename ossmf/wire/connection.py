"""The connection of a client or a worker to the broker."""

import contextlib
import logging
import os
import time
import uuid
import weakref
from collections.abc import Iterator

import zmq

from ossmf.errors import RefusedError, UnavailableError

from . import address_probe, codec, open_file_limit
from .address import Endpoint
from .connection_state import RECONNECT_SECONDS, ConnectionRefusal, ConnectionState
from .keys import read_key
from .messages import FromBroker, Message, Ping
from .sockets import new_socket, send_frames, waiting_events, waiting_messages

log = logging.getLogger(__name__)

_MONITORED_EVENTS = (
    zmq.EVENT_HANDSHAKE_SUCCEEDED
    | zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
    | zmq.EVENT_DISCONNECTED
)
_EVENT_POLL_SECONDS = 0.05


class Connection:
    """A DEALER socket to the broker, for one thread at a time. It reconnects as needed, in a forked child too.

    Any call may replace `socket`, so read that attribute afresh for each wait.
    """

    def __init__(self, broker: Endpoint) -> None:
        self.broker = broker
        self.address = broker.address
        self._key = read_key(broker.key)
        self._state = ConnectionState()
        self._poll_events_at = 0.0
        self._logged_refusal: ConnectionRefusal | None = None
        open_file_limit.ensure_room_for_connection()
        try:
            self._connect()
        except zmq.ZMQError as error:
            raise UnavailableError(f"this process has no room for another connection: {error}") from None

    @property
    def is_connected(self) -> bool:
        return self._state.is_connected

    @property
    def refusal(self) -> ConnectionRefusal | None:
        """The reason why the broker turns this connection away at present, if it does."""
        return self._state.refusal(time.monotonic())

    def send(self, message: Message) -> None:
        """Send without blocking. The caller sends again whatever matters, if it turns out to be lost."""
        self._maintain()
        if isinstance(message, Ping) and not self.is_connected:  # Pings would pile up while the broker is away.
            return
        self._state.note_sent(time.monotonic())
        with contextlib.suppress(zmq.Again):
            send_frames(self.socket, codec.encode(message))

    def receive(self) -> Iterator[Message]:
        """Yield the messages that have already arrived."""
        self._maintain()
        for frames in waiting_messages(self.socket, 256):
            try:
                message = codec.decode([frame.buffer for frame in frames], FromBroker)
            except codec.MessageError as error:
                log.warning("ignored a message from %s: %s", self.address, error)
                continue
            source = self.socket
            if self._state.note_received(message, time.monotonic()):
                yield message
            if self.socket is not source:  # The caller has sent something meanwhile, and that replaced the socket.
                return

    def check_admission(self, has_timed_out: bool = False) -> None:
        """Raise RefusedError if the broker turns this client away. Any thread may call this.

        A client that the broker has admitted before tolerates a refusal until it has timed out.
        """
        refusal = self.refusal
        if has_timed_out and not refusal and self._state.has_unexplained_failure(time.monotonic()):
            refusal = self._explain_failed_handshake()
        if refusal and (has_timed_out or not self._state.was_admitted):
            raise RefusedError(refusal.message, refusal.code)

    def close(self, linger: float = 0) -> None:
        """Close the socket. Messages that are still queued get `linger` seconds to leave."""
        if linger and self._pid == os.getpid() and not self.socket.closed:
            self.socket.linger = int(linger * 1000)
        self._close_sockets()

    def _connect(self) -> None:
        """Make a new socket and its monitor. If this fails, the present ones stay."""
        with contextlib.ExitStack() as undo:
            dealer = undo.enter_context(new_socket(zmq.DEALER))
            monitor = undo.enter_context(new_socket(zmq.PAIR))
            monitor_address = f"inproc://events-{uuid.uuid4().hex}"
            dealer.monitor(monitor_address, _MONITORED_EVENTS)
            undo.pop_all()
        monitor.rcvhwm = 0  # A full monitor would block ZeroMQ's own thread, and with it every socket.
        monitor.connect(monitor_address)
        dealer.ipv6 = "[" in self.address
        # After a partition heals, TCP left to itself may take minutes to try again.
        dealer.connect_timeout = 3000
        dealer.tcp_maxrt = 15_000
        dealer.heartbeat_ivl = 2000
        dealer.heartbeat_timeout = int(self._state.heartbeat_timeout * 1000)
        if key := self._key:
            dealer.curve_serverkey = key.broker.encode()
            dealer.curve_publickey = key.public.encode()
            dealer.curve_secretkey = key.secret.encode()
        dealer.connect(self.address)
        self.socket, self._monitor = dealer, monitor
        self._pid = os.getpid()  # This comes second, or an interrupted child could go on with its parent's socket.
        self._close_sockets = weakref.finalize(self, _close, dealer, monitor=monitor, owner_pid=self._pid)
        self._close_sockets.atexit = False  # Spectra may still have to be delivered at exit.
        self._state.note_new_socket()

    def _maintain(self) -> None:
        """Take in the socket's events, replace the socket if that is due, and log any new refusal."""
        now = time.monotonic()
        if self._pid != os.getpid():
            self._connect()
        if now < self._poll_events_at and self.is_connected:
            return
        self._poll_events_at = now + _EVENT_POLL_SECONDS
        for event, _ in waiting_events(self._monitor):
            self._note_event(event, now)
        if now >= self._state.reconnect_at:
            close_old_sockets = self._close_sockets
            try:
                self._connect()
            except zmq.ZMQError:  # The process is out of open files for now.
                self._state.reconnect_at = now + RECONNECT_SECONDS
            else:
                close_old_sockets()
        refusal = self.refusal
        if refusal and refusal != self._logged_refusal and self._state.was_admitted:
            log.warning("%s; still trying", refusal.message)
        self._logged_refusal = refusal

    def _note_event(self, event: int, now: float) -> None:
        match event:
            case zmq.EVENT_HANDSHAKE_SUCCEEDED:
                self._state.note_handshake()
            case zmq.EVENT_HANDSHAKE_FAILED_AUTH:
                message = f"the broker at {self.address} does not list this key"
                self._state.note_refused_handshake(ConnectionRefusal(message, is_key_unlisted=True), now)
            case zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL:
                self._state.note_refused_handshake(self._mechanism_mismatch(), now)
            case zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL:
                self._state.note_unexplained_failure(now)
            case zmq.EVENT_DISCONNECTED:
                self._state.note_disconnection(now)

    def _mechanism_mismatch(self) -> ConnectionRefusal:
        """Return the refusal for the case that only one side uses keys."""
        cause = "it has no keys (--keys)" if self._key else "it needs a key (--key)"
        return ConnectionRefusal(f"no handshake with {self.address}: if that is an ossmf broker, {cause}")

    def _explain_failed_handshake(self) -> ConnectionRefusal | None:
        """Probe the address, and return a refusal if a broker is there whose keys may be the cause."""
        their_mechanism = address_probe.security_mechanism(self.broker)
        our_mechanism = "CURVE" if self._key else "NULL"
        if their_mechanism not in (None, our_mechanism):
            return self._mechanism_mismatch()
        if their_mechanism == "CURVE":
            cause = "this key is for another broker, or that one has too many connections"
            return ConnectionRefusal(f"no handshake with {self.address}: {cause}")
        return None


def _close(dealer: zmq.Socket[bytes], *, monitor: zmq.Socket[bytes], owner_pid: int) -> None:
    if owner_pid == os.getpid() and not dealer.closed:
        # Monitoring stops first, or ZeroMQ's own thread would wait for ever to report the closing.
        dealer.monitor(None, 0)
        monitor.close()
        dealer.close()
