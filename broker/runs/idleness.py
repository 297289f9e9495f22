"""When an open run is left without a worker, until its next spectrum."""

from dataclasses import dataclass

IDLE_SECONDS, LONGEST_IDLE_SECONDS = 15.0, 600.0
ABANDONED_SECONDS = 5.0


@dataclass
class Idleness:
    """Times are Unix times, so that they hold across a restart."""

    fed_at: float = 0.0
    parked: bool = False
    _longest_pause: float = 0.0  # that spectra have followed. A slow instrument's run is not idle between each two

    def is_idle(self, time: float) -> bool:
        return time - self.fed_at >= min(max(3 * self._longest_pause, IDLE_SECONDS), LONGEST_IDLE_SECONDS)

    def abandoned_for(self, time: float) -> float | None:
        """How long it has had no spectra, if that suggests that nobody publishes to it any more."""
        quiet = time - self.fed_at
        return quiet if quiet >= max(3 * self._longest_pause, ABANDONED_SECONDS) else None

    def fed(self, time: float) -> None:
        if (pause := time - self.fed_at) < LONGEST_IDLE_SECONDS:
            self._longest_pause = max(pause, self._longest_pause)
        self.fed_at, self.parked = time, False

    def joined(self, time: float) -> None:
        """The pause before a newcomer's first spectra is no instrument's pace."""
        self.fed_at = time
