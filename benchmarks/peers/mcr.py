"""Offline MCR-ALS by pyMCR."""

import logging

import numpy as np
from pymcr.constraints import ConstraintNonneg, ConstraintNorm
from pymcr.mcr import McrAR

from ossmf.core.arrays import Array

from .offline import nfindr

logging.getLogger("pymcr.mcr").disabled = True  # It announces the end of every fit.


def mcr(spectra: Array, k: int, steps: int = 10) -> Array:
    """Run least squares from N-FINDR's components, clipped at zero and scaled to sum to one."""
    model = McrAR(
        c_constraints=[ConstraintNonneg(), ConstraintNorm()],
        st_constraints=[ConstraintNonneg()],
        max_iter=steps,
        tol_increase=None,  # The constraints raise the error at first, which would end the fit at once.
        tol_n_increase=None,
        tol_n_above_min=None,
    )
    model.fit(spectra, ST=nfindr(spectra, k))
    return np.asarray(model.ST_)
