"""The broker uses two kinds of time.

Timeouts go by `now`, the monotonic time, which never jumps but stands still while the machine sleeps. What is stored or
shown goes by `time`, the Unix time.
"""


class WallClock:
    """The clock converts monotonic time to Unix time. The main loop sets it in every round."""

    def __init__(self) -> None:
        self._offset = 0.0

    def set(self, *, now: float, time: float) -> None:
        self._offset = time - now

    def time(self, now: float) -> float:
        return now + self._offset
