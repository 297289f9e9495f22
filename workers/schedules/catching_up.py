"""Decide when a run that has no spectra waiting makes its components reflect every spectrum so far."""

import math

from ossmf.core.online.model import Model

PAUSE_SECONDS = 0.5
STALE_SECONDS = 5.0


class CatchUpSchedule:
    """The model catches up once the spectra have paused for `PAUSE_SECONDS`, or after `STALE_SECONDS` at most."""

    def __init__(self, now: float) -> None:
        self._spectra_arrived_at = now
        self._up_to_date_at = now  # At this time there was last nothing to catch up with.
        self._last_try_position = 0  # A try that has failed is not repeated on the same spectra.

    def note_spectra(self, now: float) -> None:
        self._spectra_arrived_at = now

    def advance(self, model: Model, now: float) -> float:
        """Have the model catch up if that is due, and return the time at which it may next be."""
        if model.n_seen != self._last_try_position and model.is_behind:
            due_at = min(self._spectra_arrived_at + PAUSE_SECONDS, self._up_to_date_at + STALE_SECONDS)
            if now < due_at:
                return due_at
            self._last_try_position = model.n_seen
            model.catch_up()
        self._up_to_date_at = now
        return math.inf
