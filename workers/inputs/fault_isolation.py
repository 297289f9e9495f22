"""Find the spectra that make a model fail, and never set any aside because of a shortage of resources.

A copy of the model tries suspect spectra in the pool. Each failure is followed by a control, which is the same trial
with as many harmless spectra. The failure counts against the suspect spectra only if the control survives.
"""

import copy
from concurrent.futures import BrokenExecutor
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ossmf.core.arrays import Array
from ossmf.core.online.model import Model

from ..resource_errors import ResourceShortageError
from .inbox import Inbox


@dataclass(frozen=True)
class TrialJob:
    """This job feeds spectra to a copy of the model. It has no result, and only shows whether that fails."""

    model: Model
    spectra: Array

    def run(self) -> None:
        """Feed the spectra without any solves, which are guarded anyway, and whose slowness is not their fault."""
        model = copy.deepcopy(self.model)
        remaining = self.spectra
        while len(remaining):
            remaining = remaining[model.feed(remaining) :]
        model.flush()


class SetAsideSpectra(NamedTuple):
    """These spectra are left out of the run, and `reason` is the error with which their trial failed."""

    n_spectra: int
    reason: str


class FaultIsolator:
    """The isolator alternates between trials of an inbox's suspect spectra and the controls of those that fail."""

    def __init__(self, inbox: Inbox) -> None:
        self._inbox = inbox
        self._failure: BaseException | None = None  # This failure of a trial awaits its control.

    def next_trial(self, model: Model) -> TrialJob | None:
        """Return the next trial or control, or None if the next spectra are not suspect."""
        if (suspect_spectra := self._inbox.suspect_spectra) is None:
            return None
        return TrialJob(model, _harmless_spectra(model, len(suspect_spectra)) if self._failure else suspect_spectra)

    def end_trial(self, result: object) -> SetAsideSpectra | None:
        """Act on the result of a trial or a control, and return what is set aside. Raise if a control has failed."""
        failure, self._failure = self._failure, None
        if failure and isinstance(result, BrokenExecutor):
            raise ResourceShortageError(
                f"its pool fails on any spectra of this size ({result}), probably for lack of memory"
            )
        if failure and isinstance(result, BaseException):
            raise result
        if isinstance(result, BaseException):
            self._failure = result
        elif count := self._inbox.end_trial(has_survived=failure is None):
            return SetAsideSpectra(count, reason=str(failure) or type(failure).__name__)
        return None


def _harmless_spectra(model: Model, count: int) -> Array:
    """Return `count` spectra that the model has taken before, or plain mixtures if it has kept none."""
    sample = model.refiner.sample
    if len(sample):
        rows = np.arange(count) % len(sample)
        return np.asarray(sample.spectra(rows) * sample.scales[rows, None])
    rng = np.random.default_rng(0)
    n_components = model.settings.min_components
    mixtures = rng.dirichlet(np.ones(n_components), count) @ rng.random((n_components, model.bands))
    return np.asarray(mixtures + 0.01 * rng.standard_normal(mixtures.shape))
