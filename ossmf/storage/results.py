"""A result from what the broker keeps of it: an update, and a saved screen."""

import io

import numpy as np

from ..core.arrays import Array
from ..core.intake import Intake
from ..core.result import Result
from ..core.settings import Settings
from ..wire.update import Update, with_assumptions
from .models import read_intake

_NOT_FOUND = ("stream", "run", "version", "time", "axis", "axis_unit", "metadata", "final", "checksum", "n_pending")


def intake_of(saved: Array | None, settings: Settings, bands: int) -> Intake:
    """Before a run has a screen, each block of its spectra is screened by itself."""
    if saved is None:
        return Intake.empty(settings, bands)
    return read_intake(io.BytesIO(saved.data), "the run's saved screen", bands)


def result_of(update: Update, settings: Settings, intake: Intake, relevant: Array | None = None) -> Result:
    update = with_assumptions(update, settings)
    summary = {name: getattr(update, name) for name in update.__struct_fields__ if name not in _NOT_FOUND}
    return Result(summary, intake, np.zeros((0, len(update.components))) if relevant is None else relevant)
