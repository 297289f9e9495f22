"""Track why a broker refuses a client, and decide when to make a new socket. This uses no sockets or clocks.

- ZeroMQ reconnects by itself, but not after a refused handshake. A new socket is needed then.
- The broker's operator may remove the cause of a refusal at any moment, be it a key that is not listed, a broker that
  was started with the wrong keys, or too many connections. So a refusal holds only for as long as it keeps recurring.
- ZeroMQ's heartbeat sees only whole frames, so on a slow link it takes a large frame for silence and disconnects. The
  next socket then gets a longer heartbeat timeout, until a while has passed without a long wait.
"""

import math
from dataclasses import dataclass

from . import messages as m

RECONNECT_SECONDS = 0.5
# A refusal is forgotten once it has not recurred for this long.
REFUSAL_SECONDS = 5.0
HEARTBEAT_TIMEOUT_SECONDS = 15.0
SLOW_LINK_HEARTBEAT_TIMEOUT_SECONDS = 300.0
LONG_WAIT_SECONDS = 10.0
# A link counts as slow for this long after its last long wait.
SLOW_LINK_SECONDS = 60.0

# The broker turns a whole connection away with this error code.
CROWDED = "crowded"
# The code "forbidden" stands for any lack of rights, so only these words show an unlisted key. Every release has them.
_UNLISTED_KEY_MESSAGE = "this key is no longer listed"


@dataclass(frozen=True)
class ConnectionRefusal:
    """The reason why a broker turns a whole connection away, and not just one request."""

    message: str
    code: str = "forbidden"
    # This is true if the broker has said that it does not know the key.
    is_key_unlisted: bool = False


class ConnectionState:
    """What a `Connection` has learnt from the events of its socket and from the broker's answers.

    Attributes
    ----------
    was_admitted
        This is true once the broker has answered anything without an error.
    is_connected
        This is true from a successful handshake until the next disconnection.
    heartbeat_timeout
        The next socket gets this timeout for ZeroMQ's heartbeat, in seconds.
    reconnect_at
        The socket is to be replaced at this time, which is infinite while there is no need.
    """

    def __init__(self) -> None:
        self.was_admitted = False
        self.is_connected = False
        self.heartbeat_timeout = HEARTBEAT_TIMEOUT_SECONDS
        self.reconnect_at = math.inf
        self._refusal: ConnectionRefusal | None = None
        self._refused_at = -math.inf
        self._unexplained_failure_at = -math.inf
        self._waited_long_at = -math.inf
        self._awaiting_answer_since: float | None = None

    def refusal(self, now: float) -> ConnectionRefusal | None:
        """Return the latest refusal, if it still holds."""
        return self._refusal if now - self._refused_at < REFUSAL_SECONDS else None

    def has_unexplained_failure(self, now: float) -> bool:
        """Return whether something has lately accepted the connection, and closed it with no reason given."""
        return now - self._unexplained_failure_at < REFUSAL_SECONDS

    def note_new_socket(self) -> None:
        self.is_connected = False
        self.reconnect_at = math.inf
        self._awaiting_answer_since = None

    def note_handshake(self) -> None:
        self.is_connected = True
        self._unexplained_failure_at = -math.inf
        self._awaiting_answer_since = None

    def note_refused_handshake(self, refusal: ConnectionRefusal, now: float) -> None:
        self._refusal, self._refused_at = refusal, now
        self.reconnect_at = min(self.reconnect_at, now + RECONNECT_SECONDS)

    def note_unexplained_failure(self, now: float) -> None:
        self._unexplained_failure_at = now

    def note_disconnection(self, now: float) -> None:
        if self.is_connected and self._has_waited_long(now):
            self.heartbeat_timeout = SLOW_LINK_HEARTBEAT_TIMEOUT_SECONDS
            self._waited_long_at = now
            self.reconnect_at = now
        self.is_connected = False

    def note_sent(self, now: float) -> None:
        if self._awaiting_answer_since is None:
            self._awaiting_answer_since = now

    def note_received(self, message: m.Message, now: float) -> bool:
        """Return True if the message is for the caller, and False if it is a refusal of the whole connection."""
        if self._has_waited_long(now):
            self._waited_long_at = now
        elif self.heartbeat_timeout > HEARTBEAT_TIMEOUT_SECONDS and now - self._waited_long_at > SLOW_LINK_SECONDS:
            self.heartbeat_timeout = HEARTBEAT_TIMEOUT_SECONDS
            self.reconnect_at = now
        self._awaiting_answer_since = None
        if not isinstance(message, m.Error):
            self.was_admitted = True
            self._refusal = None
            return True
        is_key_unlisted = message.code == "forbidden" and message.message.startswith(_UNLISTED_KEY_MESSAGE)
        if is_key_unlisted or message.code == CROWDED:
            self._refusal = ConnectionRefusal(message.message, message.code, is_key_unlisted=is_key_unlisted)
            self._refused_at = now
            return False
        return True

    def _has_waited_long(self, now: float) -> bool:
        return self._awaiting_answer_since is not None and now - self._awaiting_answer_since > LONG_WAIT_SECONDS
