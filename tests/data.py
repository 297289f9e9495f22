"""Names that some tests still import from here. New tests import them from their own modules."""

from public_data import public, scene
from synthetic_spectra import mixtures, noisy, peaks

__all__ = ["mixtures", "noisy", "peaks", "public", "scene"]
