"""Rebuild a result from what the broker keeps of it, which is an update and a saved screen."""

import io

import numpy as np

from ossmf.compatibility.updates import with_assumptions
from ossmf.core.arrays import Array
from ossmf.core.online.methods import new_cleaner
from ossmf.core.settings.validation import Settings
from ossmf.core.unmixing.result import Result
from ossmf.core.unmixing.spectrum_cleaner import SpectrumCleaner
from ossmf.wire.update import Update

from .models import read_cleaner


def cleaner_of(saved: Array | None, settings: Settings, bands: int) -> SpectrumCleaner:
    """Read a run's saved screen. Until the run has one, each block of its spectra is screened by itself."""
    if saved is None:
        return new_cleaner(settings, bands)
    return read_cleaner(io.BytesIO(saved.data), "the run's saved screen", bands)


def result_of(update: Update, settings: Settings, cleaner: SpectrumCleaner, relevant: Array | None = None) -> Result:
    update = with_assumptions(update, settings)
    return Result(update, cleaner, np.zeros((0, len(update.components))) if relevant is None else relevant)
