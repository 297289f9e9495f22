"""The case in which all K components are known, so that only their scales and their fit are left to find."""

from dataclasses import replace

import numpy as np

from ossmf.core.arrays import Array
from ossmf.core.preprocessing.steps import Preprocessing
from ossmf.core.preprocessing.subspace_view import SubspaceView
from ossmf.core.refinement.estimators.without_fit import AllKnown
from ossmf.core.refinement.refined_components import RefinedComponents

from .placement import SAME_SCALE
from .presence import GOOD_FIT_DEGREES, count_substances, degrees_from_span, preprocessed, residual_degrees

SCALE_RIDGE = 1e-3  # A share that varies by less than this says nothing about its component's own scale.
MAX_CONTRAST = 50.0  # A substance that would be this much brighter than another was added, and replaced nothing.
WRONG_SIGN_SHARE = 0.1  # A known spectrum that has to be subtracted by this share of the data has the wrong sign.


def unscaled_components(known: Array, preprocessing: Preprocessing) -> RefinedComponents:
    """Return the known spectra as they were given, which are the components until any data has come."""
    k = len(known)
    return RefinedComponents(known, AllKnown.label, preprocessing, uncertainty=np.zeros(k), known_misfit=np.zeros(k))


def scaled_components(known: Array, view: SubspaceView, *, has_frame: bool, may_normalize: bool) -> RefinedComponents:
    """Return the known spectra on the data's scale, with their misfit.

    Where the brightness varies they stay as given, so that amounts are in their units. If `may_normalize` is set, they
    also do so until the spectra vary enough to have a frame.
    """
    rays = preprocessed(view, known)
    subspace, preprocessing = view.without_background, view.preprocessing
    n_clear = subspace.count_above_noise()
    deviations = np.sqrt((subspace.energy[:n_clear] - subspace.floor).clip(0) / subspace.weight)
    moments = np.vstack([subspace.mean, deviations[:, None] * subspace.basis[:n_clear]])
    amounts = moments @ np.linalg.pinv(rays)
    keeps_scales = preprocessing.normalize or (may_normalize and not has_frame)
    scales = None if keeps_scales else _closing_scales(amounts, rays)
    if scales is None:
        scales = np.ones(len(known))
        preprocessing = replace(preprocessing, normalize=preprocessing.normalize or may_normalize)
    misfit = _misfit(known, view, residuals=moments - amounts @ rays, moments=moments, amounts=amounts)
    uncertainty = np.where(misfit > GOOD_FIT_DEGREES, misfit, 0)
    return RefinedComponents(
        scales[:, None] * known, AllKnown.label, preprocessing, uncertainty=uncertainty, known_misfit=misfit
    )


def _closing_scales(amounts: Array, rays: Array) -> Array | None:
    """Return the scales under which the amounts sum to one, or None if there are no plausible ones.

    Row 0 of `amounts` holds their mean, and the other rows hold their spread.
    """
    k = amounts.shape[1]
    total = amounts[0].sum()
    if not total > 0:
        return None
    # This is solved for spectra that are all as bright as the data, so that the scales they were given on do not count.
    lengths = np.linalg.norm(rays, axis=1).clip(1e-300)
    relative = lengths / (np.abs(amounts[0]) @ lengths)
    system = np.vstack([amounts * relative, SCALE_RIDGE * np.eye(k)])
    unchanged = 1 / (total * relative)
    targets = np.r_[1, np.zeros(len(amounts) - 1), SCALE_RIDGE * unchanged]
    inverse_scales = np.linalg.lstsq(system, targets, rcond=None)[0]
    if not (inverse_scales > max(inverse_scales.max(), 0) / MAX_CONTRAST).all():
        return None
    scales = 1 / (inverse_scales * relative)
    return np.where(np.abs(scales - 1) < SAME_SCALE, 1, scales)


def _misfit(known: Array, view: SubspaceView, *, residuals: Array, moments: Array, amounts: Array) -> Array:
    """Return the (K,) misfits in degrees.

    What they leave unexplained together is attributed to those that are in use and furthest from the data.
    """
    joint_misfit = residual_degrees(residuals.reshape(1, -1), whole=moments.reshape(1, -1))[0]
    shares = amounts * np.linalg.norm(preprocessed(view, known), axis=1) / np.linalg.norm(moments)
    usage = np.linalg.norm(shares, axis=0)
    own_misfit = degrees_from_span(view, known, count_substances(view))
    is_main_cause = own_misfit * usage >= (own_misfit * usage).max() / 2
    if joint_misfit > GOOD_FIT_DEGREES / len(known):
        return np.where(is_main_cause, np.maximum(own_misfit, joint_misfit), 0.0)
    return np.where(shares[0] < -WRONG_SIGN_SHARE, 180 - own_misfit, 0.0)
