"""What the spectra so far have been like."""

import math
from dataclasses import dataclass

from ossmf.core.arrays import Array


@dataclass(frozen=True)
class Usual:
    span: Array  # orthonormal rows
    typical: Array  # (bands,): the recent mean spectrum
    height: float | None  # of the spectra's plane along the span's last row; None if that is not known
    deviation: float  # of an average band's noise
    counting: bool

    def off_plane(self, spectrum: Array) -> float:
        """How far its part in the span lies from the plane of mixtures that sum to one."""
        return 0.0 if self.height is None else abs(float(self.span[-1] @ spectrum) - self.height)

    def could_be(self, spectrum: Array) -> bool:
        """Whether a spectrum in the span is as much of the usual substances as a whole spectrum should be.

        Even if all the noise lay in one direction, it would seldom take a spectrum twice its length off the plane.
        """
        return self.off_plane(spectrum) <= 2 * self.deviation * math.sqrt(len(spectrum))
