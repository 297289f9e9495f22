"""A result that is kept up to date cheaply, for a caller who reads after every spectrum.

A share s more spectra of the same kind move the components by about the root of s times their uncertainty.
"""

import math
from dataclasses import replace

import msgspec
import numpy as np

from ossmf.core.arrays import Array
from ossmf.core.unmixing.result import Result

from .model import Model
from .summarising import tallies_of
from .warnings import of_the_rejected

MOST_GROWTH = 1 / 8  # of the spectra that count: those that are usable, and within the memory
MOST_ADDED = 0.25  # to any direction's energy, which a few spectra do if its substance is new or rare
FRESH_EVERY = 500  # spectra, which from a few thousand on keeps a reused result within half of its uncertainty
# In abundance: a spectrum is news if it lies further outside than any before, or is purer, by this much.
FURTHER_OUTSIDE, PURER = 0.02, 0.1
LOUDER = 2.0  # or if what the components leave of it has this many times the usual energy, beyond chance
# A faint substance leaves the same shape in each spectrum, and noise does not. So that test is also put to a sum of
# what they leave, which fades by this factor at each: it shows a shape with a hundredth of the energy.
FADING = 0.98


class Reuse:
    def __init__(self, settled: Model, result: Result) -> None:
        frame, view, refined = settled.tracker.frame, settled.view, settled.refiner.refined
        assert frame is not None and refined is not None
        self._result, self._frame, self._weights = result, frame, view.weights
        self.preprocessing = refined.preprocessing
        seen, counted = settled.n_seen, settled.absorbed - settled.forgetting.oldest
        self._fresh_at = min(seen + MOST_GROWTH * counted, (seen // FRESH_EVERY + 1) * FRESH_EVERY)
        self._faults, self.has_met_fault = list(settled.gate.counts), False

        self._vertices = replace(frame, least_size=1e-9).points(result.components)
        self._unmixing = np.linalg.pinv(self._vertices)
        self._lowest = 1.25 * min(float(result.relevant.min()), 0) - FURTHER_OUTSIDE
        self._highest = result.relevant.max(axis=0) + PURER
        subspace, rank = (view.about_zero, frame.k) if view.preprocessing.cone else (view.flattened, frame.k - 1)
        self._centre = 0 if view.preprocessing.cone else subspace.mean
        self._span = np.vstack([subspace.basis[:rank], view.backgrounds])
        usual = max(subspace.total - subspace.energy[:rank].sum(), 1e-12 * subspace.total) / subspace.weight
        self._loudest = usual * (LOUDER + 8 * math.sqrt(2 / settled.bands))
        self._lately_left = np.zeros(settled.bands)
        self._energy_to_spare = np.full(frame.k - 1, MOST_ADDED * view.subspace.weight)  # the points are white

        is_plain = not (view.preprocessing.cone or view.preprocessing.has_baseline or settled.brightness.normalize)
        self._regresses = is_plain and refined.estimator.allows_regression_update and settled.settings.known is None
        self._count, self._pull = view.subspace.weight, np.zeros(result.components.shape)
        self._floor = 0 if result.components.min() >= 0 else -np.inf

    @classmethod
    def of(cls, settled: Model, result: Result) -> "Reuse | None":
        refined = settled.refiner.refined
        is_refined = refined is not None and refined.estimator.is_refined and len(result.relevant) > 0
        return cls(settled, result) if is_refined else None

    def after(self, spectra: Array, n_seen: int) -> Result | None:
        """With these further float64 spectra, which bring the count to `n_seen`. None if a fresh one is needed."""
        if n_seen >= self._fresh_at:
            return None
        self.has_met_fault = False
        for spectrum in spectra[:, None]:
            if not self._follows(spectrum):
                cleaned = self._result.intake.clean(spectrum, remember=False)
                if cleaned.usable[0] and not self._follows(cleaned.spectra):
                    return None
                if fault := cleaned.faults[0]:
                    self._faults[fault] += 1
                    self.has_met_fault = True
        components = np.maximum(self._result.components + self._pull / self._count, self._floor)
        summary = msgspec.structs.replace(self._result.summary, components=components)
        return Result(summary, intake=self._result.intake, relevant=self._result.relevant)

    def agrees_with(self, model: Model) -> bool:
        """On the faults so far. The model's screen learns that a line which returns is no spike, and ours does not."""
        flags = of_the_rejected(model, tallies_of(model, self.preprocessing)["rejected"])
        return model.gate.counts == self._faults and flags.keys() <= set(self._result.summary.flags)

    def _follows(self, spectrum: Array) -> bool:
        """Take account of one, of shape (1, bands). Returns False instead if it is news, or faulty."""
        with np.errstate(all="ignore"):
            point, weighted = self._frame.points(spectrum), spectrum[0] * self._weights - self._centre
            abundances, left = point[0] @ self._unmixing, weighted - self._span @ weighted @ self._span
            lately_left = FADING * self._lately_left + math.sqrt(1 - FADING**2) * left
            is_quiet = left @ left <= self._loudest and lately_left @ lately_left <= self._loudest
            to_spare = self._energy_to_spare - point[0, :-1] ** 2
            is_within = all((self._lowest <= abundances) & (abundances <= self._highest))
            is_usual = is_quiet and is_within and to_spare.min() >= 0
        if is_usual:
            self._lately_left, self._energy_to_spare = lately_left, to_spare
        if is_usual and self._regresses:
            # The components are a regression of the spectra on their points, which are white.
            self._pull += (self._vertices @ point.T) * (spectrum - self._frame.spectra(point))
            self._count += 1
        return bool(is_usual)
