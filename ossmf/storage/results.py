"""A result from what the broker keeps of it: an update, and a saved screen."""

import io

import numpy as np

from ossmf.compatibility.updates import with_assumptions
from ossmf.core.arrays import Array
from ossmf.core.online.methods import empty_intake
from ossmf.core.settings.validation import Settings
from ossmf.core.unmixing.intake import Intake
from ossmf.core.unmixing.result import Result
from ossmf.wire.update import Update

from .models import read_intake


def intake_of(saved: Array | None, settings: Settings, bands: int) -> Intake:
    """Before a run has a screen, each block of its spectra is screened by itself."""
    if saved is None:
        return empty_intake(settings, bands)
    return read_intake(io.BytesIO(saved.data), "the run's saved screen", bands)


def result_of(update: Update, settings: Settings, intake: Intake, relevant: Array | None = None) -> Result:
    update = with_assumptions(update, settings)
    return Result(update, intake, np.zeros((0, len(update.components))) if relevant is None else relevant)
