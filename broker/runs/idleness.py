"""An open run that gets no spectra becomes idle, and is then left without a worker until its next spectrum."""

from dataclasses import dataclass

# A run is idle after three times its longest pause, within these bounds.
IDLE_SECONDS = 15.0
LONGEST_IDLE_SECONDS = 600.0
# A run seems to have lost its publishers after three times its longest pause, and no sooner than this.
ABANDONED_SECONDS = 5.0


@dataclass
class Idleness:
    """Idleness follows from the pauses in a run's spectra. The times are Unix times, which hold across a restart."""

    # The run's last spectra came at this time.
    fed_at: float = 0.0
    parked: bool = False
    # This is the longest pause that spectra have followed. It keeps a slow instrument's run from being idle between
    # each two spectra.
    _longest_pause: float = 0.0

    def is_idle(self, time: float) -> bool:
        return time - self.fed_at >= min(max(3 * self._longest_pause, IDLE_SECONDS), LONGEST_IDLE_SECONDS)

    def abandoned_for(self, time: float) -> float | None:
        """Return how long the run has had no spectra, if that suggests that nobody publishes to it any more."""
        pause = time - self.fed_at
        return pause if pause >= max(3 * self._longest_pause, ABANDONED_SECONDS) else None

    def note_spectra(self, time: float) -> None:
        if (pause := time - self.fed_at) < LONGEST_IDLE_SECONDS:
            self._longest_pause = max(pause, self._longest_pause)
        self.fed_at = time
        self.parked = False

    def note_new_publisher(self, time: float) -> None:
        """Ignore the pause before a new publisher's first spectra, since it says nothing of any instrument's pace."""
        self.fed_at = time
