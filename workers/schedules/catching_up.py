"""When a worker that has no spectra waiting makes the components reflect every spectrum so far."""

import math

from ossmf.core.online.model import Model

# It does so in a pause in the spectra, or after this long without one.
PAUSE_SECONDS, STALE_SECONDS = 0.5, 5.0


class CatchingUp:
    def __init__(self, now: float) -> None:
        self._fed_at = now
        self._fresh_at = now  # when there was last nothing to catch up with
        self._position = 0  # of the last try: one that failed is not repeated on the same spectra

    def spectra_arrived(self, now: float) -> None:
        self._fed_at = now

    def advance(self, model: Model, now: float) -> float:
        """Have the model catch up if that is due. Returns when it next may be."""
        if model.n_seen != self._position and model.behind:
            due = min(self._fed_at + PAUSE_SECONDS, self._fresh_at + STALE_SECONDS)
            if now < due:
                return due
            self._position = model.n_seen
            model.catch_up()
        self._fresh_at = now
        return math.inf
