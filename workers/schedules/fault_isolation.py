"""Finding the spectra that make a model fail, without blaming any for a lack of resources.

A copy of the model tries suspect spectra in the pool. Each failure is followed by a control: the same trial with as
many harmless spectra. Only if that survives does the failure count against the suspects.
"""

import copy
from concurrent.futures import BrokenExecutor
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ossmf.core.arrays import Array
from ossmf.core.online.model import Model

from ..resource_errors import LackError
from .inbox import Inbox


@dataclass(frozen=True)
class Trial:
    """A job that only shows whether it survives."""

    model: Model
    spectra: Array

    def run(self) -> None:
        """It runs no solves: those are guarded anyway, and a slow one is no fault of these spectra."""
        model, left = copy.deepcopy(self.model), self.spectra
        while len(left):
            left = left[model.feed(left) :]
        model.flush()


class SetAside(NamedTuple):
    n_spectra: int
    reason: str


class Trials:
    def __init__(self, inbox: Inbox) -> None:
        self._inbox = inbox
        self._failure: BaseException | None = None  # that awaits its control

    def next(self, model: Model) -> Trial | None:
        if (suspect := self._inbox.suspect) is None:
            return None
        return Trial(model, _harmless(model, len(suspect)) if self._failure else suspect)

    def judge(self, ending: object) -> SetAside | None:
        """Raises if the control has failed too."""
        failure, self._failure = self._failure, None
        if failure and isinstance(ending, BrokenExecutor):
            raise LackError(f"its pool fails on any spectra of this size ({ending}), probably for lack of memory")
        if failure and isinstance(ending, BaseException):
            raise ending
        if isinstance(ending, BaseException):
            self._failure = ending
        elif count := self._inbox.judge(survived=failure is None):
            return SetAside(count, reason=str(failure) or type(failure).__name__)
        return None


def _harmless(model: Model, count: int) -> Array:
    """Spectra that the model has taken before, or plain mixtures if there are too few of those."""
    sample = model.refiner.sample
    if len(sample):
        rows = np.arange(count) % len(sample)
        return np.asarray(sample.spectra(rows) * sample.scales[rows, None])
    rng, k = np.random.default_rng(0), model.settings.least_components
    mixtures = rng.dirichlet(np.ones(k), count) @ rng.random((k, model.bands))
    return np.asarray(mixtures + 0.01 * rng.standard_normal(mixtures.shape))
