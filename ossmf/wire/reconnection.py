"""What stands between a client and its broker, and when to dial afresh. No sockets or clocks.

- ZeroMQ reconnects by itself, but not after a handshake that was refused. Then a new socket is needed.
- An obstacle is something that the broker's operator may mend at any moment: a key that is not listed, a broker
  started with the wrong keys, too many connections. It holds for as long as it keeps being met.
- ZeroMQ's heartbeat sees only whole frames, so on a slow link it takes a large one for silence and hangs up. After
  that the connection is patient, until it has gone a while without a long wait.
"""

import math
from dataclasses import dataclass

from . import messages as m

REDIAL_SECONDS = 0.5
OBSTACLE_SECONDS = 5.0
HEARTBEAT_SECONDS, PATIENT_HEARTBEAT_SECONDS = 15.0, 300.0
LONG_WAIT_SECONDS, PATIENT_FOR_SECONDS = 10.0, 60.0

CROWDED = "crowded"  # the code with which a broker turns a whole connection away
_UNLISTED = "this key is no longer listed"  # every release says this, under the code of any lack of rights


@dataclass(frozen=True)
class Obstacle:
    message: str
    code: str = "forbidden"
    unlisted: bool = False  # the broker has said that it does not know the key


class Dialling:
    def __init__(self) -> None:
        self.admitted = False  # the broker has answered, at some time
        self.connected = False
        self.heartbeat_seconds = HEARTBEAT_SECONDS
        self.redial_at = math.inf
        self._obstacle: Obstacle | None = None
        self._obstacle_at = self._hung_up_at = self._waited_long_at = -math.inf
        self._asked_at: float | None = None  # since when an answer is owed

    def obstacle(self, now: float) -> Obstacle | None:
        return self._obstacle if now - self._obstacle_at < OBSTACLE_SECONDS else None

    def is_hung_up_on(self, now: float) -> bool:
        """Something takes the calls, and ends them with no reason given."""
        return now - self._hung_up_at < OBSTACLE_SECONDS

    def dialled(self) -> None:
        self.connected, self.redial_at, self._asked_at = False, math.inf, None

    def shook_hands(self) -> None:
        self.connected, self._hung_up_at, self._asked_at = True, -math.inf, None

    def refused(self, obstacle: Obstacle, now: float) -> None:
        self._obstacle, self._obstacle_at = obstacle, now
        self.redial_at = min(self.redial_at, now + REDIAL_SECONDS)

    def hung_up(self, now: float) -> None:
        self._hung_up_at = now

    def disconnected(self, now: float) -> None:
        if self.connected and self._has_waited_long(now):
            self.heartbeat_seconds, self._waited_long_at, self.redial_at = PATIENT_HEARTBEAT_SECONDS, now, now
        self.connected = False

    def sent(self, now: float) -> None:
        if self._asked_at is None:
            self._asked_at = now

    def heard(self, message: m.Message, now: float) -> bool:
        """Whether it is for the caller, and not an obstacle."""
        if self._has_waited_long(now):
            self._waited_long_at = now
        elif self.heartbeat_seconds > HEARTBEAT_SECONDS and now - self._waited_long_at > PATIENT_FOR_SECONDS:
            self.heartbeat_seconds, self.redial_at = HEARTBEAT_SECONDS, now
        self._asked_at = None
        if not isinstance(message, m.Error):
            self.admitted, self._obstacle = True, None
            return True
        unlisted = message.code == "forbidden" and message.message.startswith(_UNLISTED)
        if unlisted or message.code == CROWDED:
            self._obstacle, self._obstacle_at = Obstacle(message.message, message.code, unlisted=unlisted), now
            return False
        return True

    def _has_waited_long(self, now: float) -> bool:
        return self._asked_at is not None and now - self._asked_at > LONG_WAIT_SECONDS
