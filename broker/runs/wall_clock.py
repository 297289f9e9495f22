"""Two kinds of time. Timeouts go by `now`, which never jumps but stands still while the machine sleeps."""


class WallClock:
    """Gives Unix time for what is stored or shown. The loop sets it in every round."""

    def __init__(self) -> None:
        self._ahead = 0.0

    def set(self, *, now: float, time: float) -> None:
        self._ahead = time - now

    def time(self, now: float) -> float:
        return now + self._ahead
