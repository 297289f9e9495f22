"""When an open run is left without a worker, until its next spectrum."""

from dataclasses import dataclass

IDLE_SECONDS, LONGEST_IDLE_SECONDS = 15.0, 600.0


@dataclass
class Idleness:
    """Times are Unix times, so that they hold across a restart."""

    fed_at: float = 0.0
    parked: bool = False
    _patience: float = IDLE_SECONDS

    def is_idle(self, time: float) -> bool:
        return time - self.fed_at >= self._patience

    def fed(self, time: float) -> None:
        """A slow instrument's run is not parked between each two spectra."""
        pause = time - self.fed_at
        if pause < LONGEST_IDLE_SECONDS and (self.parked or 3 * pause > self._patience):
            self._patience = min(max(3 * pause, IDLE_SECONDS), LONGEST_IDLE_SECONDS)
        self.fed_at, self.parked = time, False
