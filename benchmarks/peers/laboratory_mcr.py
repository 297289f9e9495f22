"""MCR-ALS as a laboratory runs it: by pyMCR, from a blind start to convergence, with or without a baseline step."""

from dataclasses import dataclass
from itertools import product
from typing import Literal

import numpy as np
from pybaselines import Baseline
from pymcr.constraints import Constraint
from scipy.optimize import nnls

from ossmf.core.arrays import Array

from .mcr import McrAR
from .offline import nfindr

Recipe = Literal["spectra", "bands", "closure"]

BASELINE_DEGREE = 2
NOISE_ALLOWANCE = 0.05  # This share of the longest row keeps a row of mere noise from passing for a pure one.
# The fit has converged once a step changes the squared error by under this share of the least that K components leave.
TOLERANCE = 1e-4
MAX_STEPS = 500


@dataclass(frozen=True)
class Resolution:
    components: Array
    amounts: Array
    converged: bool

    @property
    def fractions(self) -> Array:
        """The scale of each component is open, so it is set to bring the amounts nearest to a sum of one."""
        scales, _ = nnls(self.amounts, np.ones(len(self.amounts)))
        return summing_to_one(self.amounts * scales)


class Nnls:
    """Gives the answer of pyMCR's NNLS regressor without its loop over the spectra, but only for a few components."""

    coef_: Array

    def fit(self, basis: Array, targets: Array) -> None:
        """Of the least-squares fits by each subset of the columns, keep the best that is not negative."""
        gram, products = basis.T @ basis, targets.T @ basis
        self.coef_, explained = np.zeros_like(products), np.zeros(len(products))
        for used in product((0, 1), repeat=len(gram)):
            mask = np.outer(used, used)
            fitted = products @ (np.linalg.pinv(gram * mask, hermitian=True) * mask)
            gain = (fitted * products).sum(axis=1)
            better = (fitted >= 0).all(axis=1) & (gain > explained)
            self.coef_[better], explained[better] = fitted[better], gain[better]


class Closure(Constraint):
    """Replaces pyMCR's own constraint, which divides by zero on an empty spectrum."""

    def transform(self, amounts: Array) -> Array:
        return summing_to_one(amounts)


def summing_to_one(amounts: Array) -> Array:
    return np.asarray(amounts / amounts.sum(axis=1, keepdims=True).clip(1e-300))


def corrected(spectra: Array) -> Array:
    """Return each spectrum less a polynomial that is fitted under its peaks (ModPoly)."""
    fitter = Baseline(np.arange(spectra.shape[1]))
    return np.array([row - fitter.modpoly(row, poly_order=BASELINE_DEGREE)[0] for row in spectra])


def resolve(spectra: Array, k: int, recipe: Recipe) -> Resolution:
    """Run non-negative ALS from the purest "spectra" or "bands", or from N-FINDR with "closure" as well."""
    left, strengths, right = np.linalg.svd(spectra, full_matrices=False)
    denoised = (left[:, :k] * strengths[:k]) @ right[:k]
    min_error = np.mean((spectra - denoised) ** 2)
    model = McrAR(
        c_regr=Nnls(),
        st_regr=Nnls(),
        c_constraints=[Closure()] if recipe == "closure" else [],
        st_constraints=[],
        max_iter=MAX_STEPS,
        tol_err_change=TOLERANCE * min_error,
        tol_increase=None,  # Closure may raise the error, which would end the fit at once.
        tol_n_increase=None,
        tol_n_above_min=None,
    )
    if recipe == "bands":
        model.fit(spectra, C=denoised[:, purest(denoised.T, k)].clip(0))
    elif recipe == "spectra":
        model.fit(spectra, ST=denoised[purest(denoised, k)].clip(0))
    else:
        model.fit(spectra, ST=nfindr(spectra, k))
    return Resolution(model.ST_, model.C_, converged=model.exit_tol_err_change)


def purest(rows: Array, k: int) -> list[int]:
    """Choose rows as SIMPLISMA does: scaled to a like sum, each is the least like those before it."""
    sizes = np.abs(rows).sum(axis=1, keepdims=True)
    rest = rows / (sizes + NOISE_ALLOWANCE * sizes.max())
    chosen = []
    for _ in range(k):
        chosen.append(int(np.linalg.norm(rest, axis=1).argmax()))
        direction = rest[chosen[-1]] / np.linalg.norm(rest[chosen[-1]])
        rest = rest - np.outer(rest @ direction, direction)
    return chosen
