"""What to know before trusting the components: a code for programs, and a sentence for people."""

import numpy as np

from ossmf.core.known.presence import FITS
from ossmf.core.preprocessing.background import has_smooth_direction
from ossmf.core.preprocessing.scoring import counts_a_background
from ossmf.core.refinement.estimate import UncertaintyCause
from ossmf.core.refinement.refined_components import Refined
from ossmf.core.screening.faults import FEWEST_BANDS
from ossmf.core.stream.blocks import FIRST_BLOCK
from ossmf.core.subspace.component_count import brightness_varies, lacks_substances
from ossmf.core.subspace.incremental_pca import Subspace

from .model import Model

LASTING = 12  # spectra that must show a residual before it is flagged
ONE_BAND = 0.9  # of a direction's energy: more than a line has that is even two bands wide
MANY_REJECTED = 0.2
MOSTLY = 0.6  # of an abundance's variance

_WHY: dict[UncertaintyCause, str] = {
    "noise": "the noise is large against the differences between the spectra. Longer exposures would help",
    "few": "there are too few spectra to show where the mixtures end. A pure sample of each substance would help",
    "variation": (
        "the spectra vary in ways that no mixture of the components explains. "
        "Steadier conditions, a blank to subtract, or a narrower range of bands would help"
    ),
    "background": (
        "broad bands cannot be told from so strong a background. "
        "A blank to subtract, or conditions with less background, would help"
    ),
    "facets": (
        "other components would fit as well, since no wide range of mixtures lacks each substance in turn. "
        "A pure sample, a blank without one substance, or a wider range of concentrations would help"
    ),
    "blob": (
        "all the spectra are similar mixtures, so other components would fit as well. "
        "Pure samples, or a wider range of concentrations, would help"
    ),
    "curve": (
        "the spectra follow one path, as in a reaction, which does not reach every substance pure. "
        "Following the reaction to its end, a run from another start, or a pure sample would help"
    ),
}


def flags(model: Model, rejected: dict[str, int], usable: int) -> dict[str, str]:
    found = {}
    if model.failure:
        found["solve_failed"] = f"the latest solve failed ({model.failure}); these are the last good components"
    found |= _of_the_count(model, usable) | of_the_rejected(model, rejected)
    if model.tracker.frame is not None:
        found |= _of_the_residual(model)
    if (refined := model.refiner.refined) and any(refined.causes):
        why = dict(_WHY)
        if lacks_substances(model.view.subspace, model.tracker.k) > 0:
            why["variation"] = "the components leave too much out. Mend that first"
        if "weak_components" in found:
            why["noise"] = "the spectra do not clearly show so many. Fewer components, or longer exposures, would help"
        found["uncertain"] = _uncertain(refined, why)
    if refined:
        found |= _of_the_known(refined, model.settings.known_names) | _of_the_instruments(refined)
    if model.tracker.capped:
        found["relevant_set_capped"] = ""
    return found


def _of_the_count(model: Model, usable: int) -> dict[str, str]:
    k = model.tracker.k
    if model.settings.n_known == model.settings.n_components:
        return {}
    if model.tracker.frame is not None:
        if (clear := model.above_noise(model.view, k - 1) + 1) >= k:
            return _of_a_background(model)
        advice = f"try n_components={clear + _absent(model)}" if clear > 1 else "the spectra may all be of one material"
        clear_ones = f"only {clear} of the {k} components stand above the noise"
        return {"weak_components": f"{clear_ones}: unless more substances are to come, {advice}"}
    if model.components is not None:  # from a preview
        return {}
    if usable < FIRST_BLOCK:
        have = "is only 1 usable spectrum" if usable == 1 else f"are only {usable} usable spectra"
        have = have if usable else "are no usable spectra"
        need = f"{k} components need at least {k} that differ, and {FIRST_BLOCK} to be reliable"
        return {"too_few_spectra": f"there {have} so far; {need}"}
    return {"too_little_variety": f"the {usable} usable spectra so far show too little variety for {k} components"}


def _absent(model: Model) -> int:
    """Known spectra that count in K, and that the data lacks."""
    return 0 if model.dimension.auto else model.settings.least_components - model.tracker.k


def _of_the_known(refined: Refined, names: tuple[str, ...]) -> dict[str, str]:
    if refined.known_misfit is None:
        return {}
    absent, unfit = [], []
    for i, degrees in enumerate(refined.known_misfit):
        name = f"the known spectrum {names[i]!r}" if names else f"known spectrum {i + 1}"
        if np.isnan(degrees):
            absent.append(f"{name} does not show: it is absent, too faint, or never varies against the rest")
        elif degrees > FITS:
            unfit.append(f"{name} does not fit the data, by {degrees:.1f} degrees")
    found = {"known_absent": "; ".join(absent)} if absent else {}
    if unfit:
        help_ = "check its axis and units, measure it on this instrument, or allow for another substance"
        found["known_mismatch"] = f"{'; '.join(unfit)}: {help_}"
    return found


def _of_the_instruments(refined: Refined) -> dict[str, str]:
    if refined.instrument_share is None or (share := refined.instrument_share.max()) < MOSTLY:
        return {}
    return {
        "instruments_differ": (
            f"component {refined.instrument_share.argmax() + 1} mostly tells the instruments apart: {share:.0%} of its "
            "variation lies between them. Unless they measured different materials, it is no substance: "
            "calibrate them against each other, or give each a stream of its own"
        )
    }


def _of_a_background(model: Model) -> dict[str, str]:
    k, may_flatten = model.tracker.k, any(one.has_baseline for one in model.conditioner.allowed)
    if model.dimension.auto or not may_flatten or not counts_a_background(model.view, k):
        return {}
    advice = f"if that is a background and no substance, try n_components={k - 1 + _absent(model)}"
    return {"weak_components": f"one of the {k} components is only a smooth curve: {advice}"}


def of_the_rejected(model: Model, rejected: dict[str, int]) -> dict[str, str]:
    found = {}
    if count := rejected.get("set_aside"):
        found["set_aside"] = (
            f"{count} spectra were set aside, because they made a worker fail or could not be read back"
        )
    # Empty pixels and stretches are dark, and no reason for alarm once there are components.
    total, harmless = sum(rejected.values()), rejected.get("dark", 0) if model.components is not None else 0
    if total - harmless > MANY_REJECTED * model.n_seen:
        reasons = ", ".join(f"{count} {reason.replace('_', ' ')}" for reason, count in rejected.items())
        found["many_rejected"] = f"{total} of {model.n_seen} spectra were rejected: {reasons}"
    return found


def _of_the_residual(model: Model) -> dict[str, str]:
    subspace, k, found = model.view.subspace, model.tracker.k, {}
    may_normalize = model.brightness.normalize or any(one.cone for one in model.conditioner.allowed)
    substances = k - model.dimension.auto  # "auto" has then spent a component on the brightness
    if not may_normalize and substances > 1 and brightness_varies(subspace, substances):
        found["brightness_varies"] = "the spectra's brightness seems to vary: try normalize=True (--normalize)"
    if model.dimension.unexplained >= LASTING and model.above_noise(model.view) >= k:
        may_flatten = any(one.has_baseline for one in model.conditioner.allowed)
        if not may_flatten and has_smooth_direction(subspace):
            cause = ": a smooth background seems to vary, which the default method takes out with baseline='auto'"
        else:
            cause = _cause_of_residual(subspace, k, by_brightness="brightness_varies" in found)
        if cause:
            found["unexplained_residual"] = f"{k} components leave structure unexplained{cause}"
    return found


def _cause_of_residual(subspace: Subspace, k: int, by_brightness: bool) -> str:
    missing, squares = lacks_substances(subspace, k) - by_brightness, subspace.basis[k - 1] ** 2
    if missing > 0 and squares.max() > ONE_BAND and len(squares) >= FEWEST_BANDS:
        cause = f": it lies in band {squares.argmax()} alone (from 0). A pixel may flicker there"
    elif missing == 1:
        cause = ": there may be another substance, so try one more"
    elif missing > 1:
        cause = f": there may be more substances, so try {missing} more"
    elif by_brightness:
        cause = ""
    else:
        cause = (
            ". It fades out gradually, so a larger K is unlikely to help: "
            "real materials and instruments vary in ways that no mixture describes"
        )
    return cause


def _uncertain(refined: Refined, why: dict[UncertaintyCause, str]) -> str:
    assert refined.uncertainty is not None
    sentences = []
    for cause in dict.fromkeys(filter(None, refined.causes)):
        members = [i for i, one in enumerate(refined.causes) if one == cause]
        *first, last = (str(i + 1) for i in members)
        subject = f"components {', '.join(first)} and {last} are" if first else f"component {last} is"
        sentences.append(
            f"{subject} uncertain, by up to {refined.uncertainty[members].max():.1f} degrees: {why[cause]}"
        )
    return "; and ".join(sentences)
