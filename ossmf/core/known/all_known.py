"""With all K components known, nothing is left to find but their scales, and whether they fit."""

from dataclasses import replace

import numpy as np

from ossmf.core.arrays import Array
from ossmf.core.preprocessing.steps import Preprocessing
from ossmf.core.preprocessing.subspace_view import View
from ossmf.core.refinement.estimators.without_fit import AllKnown
from ossmf.core.refinement.refined_components import Refined

from .placement import SAME_SCALE
from .presence import FITS, as_seen, degrees_left, misfits, substances

EVEN_SCALES = 1e-3  # a share that varies by less than this says nothing of its component's own scale
MOST_CONTRAST = 50.0  # a substance that would be this much brighter than another was added, and replaced nothing
UPSIDE_DOWN = 0.1  # of the data: a known spectrum that has to be subtracted by this much has the wrong sign


def as_given(known: Array, preprocessing: Preprocessing) -> Refined:
    return Refined(
        known, AllKnown.label, preprocessing, uncertainty=np.zeros(len(known)), known_misfit=np.zeros(len(known))
    )


def quantified(known: Array, view: View, *, varies: bool, may_be_cone: bool) -> Refined:
    """Where brightness `varies` or may, they stay as given, so that amounts are in their units."""
    rays, flattened, preprocessing = as_seen(view, known), view.flattened, view.preprocessing
    clear = flattened.above_noise()
    deviations = np.sqrt((flattened.energy[:clear] - flattened.floor).clip(0) / flattened.weight)
    moments = np.vstack([flattened.mean, deviations[:, None] * flattened.basis[:clear]])
    amounts = moments @ np.linalg.pinv(rays)
    scales = None if preprocessing.cone or (may_be_cone and not varies) else _closing_scales(amounts, rays)
    if scales is None:
        scales, preprocessing = np.ones(len(known)), replace(preprocessing, cone=preprocessing.cone or may_be_cone)
    misfit = _misfit(known, view, left=moments - amounts @ rays, moments=moments, amounts=amounts)
    uncertainty = np.where(misfit > FITS, misfit, 0)
    return Refined(scales[:, None] * known, AllKnown.label, preprocessing, uncertainty=uncertainty, known_misfit=misfit)


def _closing_scales(amounts: Array, rays: Array) -> Array | None:
    """Those under which the amounts sum to one. Row 0 holds their mean, and the others their spread."""
    k, total = amounts.shape[1], amounts[0].sum()
    if not total > 0:
        return None
    # Solved for spectra that are all as bright as the data, so that the scales they were given on weigh nothing.
    lengths = np.linalg.norm(rays, axis=1).clip(1e-300)
    relative = lengths / (np.abs(amounts[0]) @ lengths)
    system = np.vstack([amounts * relative, EVEN_SCALES * np.eye(k)])
    unchanged = 1 / (total * relative)
    dimness = np.linalg.lstsq(system, np.r_[1, np.zeros(len(amounts) - 1), EVEN_SCALES * unchanged], rcond=None)[0]
    if not (dimness > max(dimness.max(), 0) / MOST_CONTRAST).all():
        return None
    scales = 1 / (dimness * relative)
    return np.where(np.abs(scales - 1) < SAME_SCALE, 1, scales)


def _misfit(known: Array, view: View, *, left: Array, moments: Array, amounts: Array) -> Array:
    """(K,) degrees. What all of them leave unexplained is laid to those that are in use and furthest from the data."""
    apart = degrees_left(left.reshape(1, -1), whole=moments.reshape(1, -1))[0]
    shares = amounts * np.linalg.norm(as_seen(view, known), axis=1) / np.linalg.norm(moments)
    used = np.linalg.norm(shares, axis=0)
    own = misfits(view, known, substances(view))
    is_blamed = own * used >= (own * used).max() / 2
    if apart > FITS / len(known):
        return np.where(is_blamed, np.maximum(own, apart), 0.0)
    return np.where(shares[0] < -UPSIDE_DOWN, 180 - own, 0.0)
