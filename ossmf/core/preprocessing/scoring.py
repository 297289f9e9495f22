"""Which treatment the spectra call for: one score for all of them.

    score = log(weakest / left out) - log(left out) - prices

`weakest` is the energy of the weakest direction that tells the K components apart, and `left out` that of the
strongest direction which they do not explain. A treatment that is needed turns the second into noise and spares the
first. But real materials vary too, and taking anything out of them always explains a little more. So a treatment has
a price, which rises with the share of what it takes out that follows the composition: that share is no nuisance.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ossmf.core.arrays import Array
from ossmf.core.settings.validation import Settings
from ossmf.core.stream.uniform_sample import STRAYS, Sample
from ossmf.core.subspace.component_count import WIDE_GAP
from ossmf.core.subspace.incremental_pca import RANK_TOLERANCE, Subspace

from .background import SMOOTH_DEGREE
from .steps import BANDS_FOR_A_TERM, NO_BASELINE, Preprocessing
from .subspace_view import View

DEGREES = (0, 1, 2, 3, 5, 8, 12)  # each has about half as many terms again as the last
FORCED_DEGREE = 2  # the least under baseline=True: an offset, a slope and a bend
# The prices lie between what a treatment gains on airborne scenes, which need none, and on laboratory sets that do.
# The first of each is fixed, and the second is for taking out nothing but composition.
TERM_PRICE, BASELINE_PRICE = 0.03, 6.5
LOSS_PRICE = 0.5  # on the log of the composition's variance before and after: half of it is that of its spread
CONE_PRICE, BRIGHTNESS_PRICE = 0.1, 1.7
COMPONENT_PRICE = 2.0  # under "auto": about what one more gains where the directions fade out gradually
LOYALTY = 0.3  # the lead over the treatment in use that another needs, so that the choice does not flicker
NEARLY_SMOOTH, FAR_FROM_SMOOTH = 0.97, 0.8  # cosines to a polynomial: lines have 0.5 to 0.7, and broad bands over 0.9
SPARE_SPECTRA = 4  # beyond K; with fewer, there is no judging what is left out


def treatments(settings: Settings, bands: int) -> Iterator[Preprocessing]:
    """The plainest first. Under normalize=True the spectra have been divided by their sums, background included."""
    normalize, baseline, k = settings.normalize, settings.baseline, settings.least_components
    degrees = [degree for degree in DEGREES if degree < min(bands // BANDS_FOR_A_TERM, bands - k - 1)]
    if baseline is True:
        degrees = [degree for degree in degrees if degree >= FORCED_DEGREE] or [max(degrees, default=0)]
    else:
        degrees = [NO_BASELINE, *degrees] if baseline else [NO_BASELINE]
    for degree in degrees:
        for cone in (False, True) if normalize == "auto" else (bool(normalize) and degree != NO_BASELINE,):
            yield Preprocessing(cone=cone, degree=degree)


def choose(
    plainest: View,
    others: Iterable[Preprocessing],
    count: Callable[[View], int],
    incumbent: Preprocessing | None,
    sample: Sample,
) -> tuple[View, int]:
    """The best view and its K, which `count` gives for any. The other treatments come plainest first."""
    plainest_k = count(plainest)
    if not can_judge(plainest, plainest_k):
        return plainest, plainest_k

    def standing(view: View, k: int) -> float:
        value = score(view, k) - COMPONENT_PRICE * k + LOYALTY * (view.preprocessing == incumbent)
        if view.preprocessing.has_baseline and k < plainest_k:
            # Where the substances that remain are smooth themselves, a smooth direction may well be another.
            value -= (plainest_k - k) * np.log1p(_background_from_composition(view, k)[1])
            # But no substance is a polynomial of few terms down to the noise.
            unflattened = plainest.as_cone() if view.preprocessing.cone else plainest
            value += np.log(_gap(unflattened, k).left_out / _gap(view, k).left_out) / len(view.backgrounds)
        return value

    best, best_k, best_standing = plainest, plainest_k, standing(plainest, plainest_k)
    best_is_clear = is_clear(best, best_k) or _leaves_only_strays(best, best_k, sample)
    view = plainest
    for preprocessing in others:
        is_twin = preprocessing == replace(view.preprocessing, cone=True)
        view = view.as_cone() if is_twin else View(plainest.measured, plainest.weights, preprocessing)
        k = count(view)
        if (k >= best_k and best_is_clear) or not can_judge(view, k):
            continue
        if (found := standing(view, k)) > best_standing and not _is_two_sided(view, k, sample):
            best, best_k, best_standing, best_is_clear = view, k, found, is_clear(view, k)
    return best, best_k


def can_judge(view: View, k: int) -> bool:
    measured = view.measured
    return measured.count >= k + SPARE_SPECTRA and len(measured.energy) > k and measured.above_noise() > 0


def is_clear(view: View, k: int) -> bool:
    """Whether K components stand out, and leave nothing but noise."""
    gap = _gap(view, k)
    return gap.substances == k and gap.left_out <= gap.noise


def counts_a_background(view: View, k: int) -> bool:
    """Whether one of K clear components is a straight line, or a smooth curve among spectra of lines."""
    cone = view.about_zero
    if (
        k < 3
        or view.preprocessing.has_baseline
        or len(cone.energy) < k
        or cone.energy[k - 1] < WIDE_GAP * view.noise_edge
    ):
        return False
    if len(view.weights) < BANDS_FOR_A_TERM * (SMOOTH_DEGREE + 1):
        return False
    straight, smooth = (
        replace(view.preprocessing, degree=degree).backgrounds(view.weights) for degree in (1, SMOOTH_DEGREE)
    )
    cosines = np.linalg.svd(cone.basis[:k] @ smooth.T, compute_uv=False)
    if cosines[0] < NEARLY_SMOOTH:
        return False
    backgrounds = smooth if cosines[1] < FAR_FROM_SMOOTH else straight
    return bool(cone.without(backgrounds).energy[k - 1] <= view.noise_edge)


def _leaves_only_strays(view: View, k: int, sample: Sample) -> bool:
    """Whether what K components leave out is noise, but for a handful of spectra. Those should decide nothing."""
    gap, subspace = _gap(view, k), view.subspace
    strays = int(STRAYS * len(sample))
    if not strays or gap.substances < k or gap.left_out <= gap.noise:
        return False
    scores = sample.products(subspace.basis[k - 1 : k] * view.weights, subspace.mean / view.weights)[:, 0]
    return bool(np.sort(scores**2)[:-strays].mean() * subspace.weight <= gap.noise)


def _is_two_sided(view: View, k: int, sample: Sample) -> bool:
    """Whether spectra lie on both sides of zero, as differences do. Those are no cone."""
    if not view.preprocessing.cone:
        return False
    # Without their smooth parts, substances may lie more than a right angle apart. Their amounts still have a sum.
    cone = view.about_zero
    scores = sample.products(cone.basis[:k] * view.weights)
    for sizes in scores[:, 0], scores @ (cone.basis[:k] @ cone.mean / cone.energy[:k]):
        sides = (sizes[sizes > 0] ** 2).sum(), (sizes[sizes < 0] ** 2).sum()
        if min(sides) < STRAYS * max(sides):
            return False
    return True


def misfit(view: View, k: int) -> float:
    """The log of what is left out against the noise."""
    return float(np.log(max(view.subspace.energy[k - 1] / view.noise_edge, 1)))


def score(view: View, k: int) -> float:
    gap, price = _gap(view, k), 0.0
    if view.preprocessing.cone:
        share = _brightness_from_composition(view, k)
        price += CONE_PRICE + BRIGHTNESS_PRICE * share**2 + _needless(share)
    if view.preprocessing.has_baseline:
        terms, (share, loss) = len(view.backgrounds), _background_from_composition(view, k)
        price += TERM_PRICE * terms * (terms + 5) + BASELINE_PRICE * share**3 + _needless(share)
        price += LOSS_PRICE * np.log1p(loss)
    if gap.left_out <= gap.noise:  # which the variation of real materials does not come down to
        price /= 2
    return float(np.log(gap.weakest / gap.left_out) - np.log(gap.left_out) - price)


def _needless(share: float) -> float:
    """Nothing until composition foretells 99%, and then without limit: so small a nuisance moves no abundance."""
    return max(float(np.log(0.01 / max(1 - share, 1e-12))), 0.0)


class _Gap(NamedTuple):
    substances: int  # K, or fewer if no more stand above the noise
    weakest: float
    left_out: float
    noise: float  # the least that either of those is taken to be


def _gap(view: View, k: int) -> _Gap:
    """The weakest is taken about zero, so that one substance at two brightnesses does not pass for two."""
    noise, energies = view.noise_edge, view.about_zero.energy
    substances = int(np.clip((energies > noise).sum(), 1, k))
    weakest, left_out = float(energies[substances - 1]), float(view.subspace.energy[substances - 1])
    return _Gap(substances, weakest=max(weakest, noise), left_out=max(left_out, noise), noise=noise)


def _brightness_from_composition(view: View, k: int) -> float:
    """The share of the variance of the spectra's brightness that their shapes foretell."""
    directions = view.about_zero.basis[:k]
    mean, spread = directions @ view.flattened.mean, _spread(view.flattened) @ directions.T
    scatter = spread.T @ spread
    scatter += (RANK_TOLERANCE * view.measured.total) * np.eye(k)
    if not mean.any():
        return 1.0
    whole = mean @ scatter @ mean / (mean @ mean) ** 2
    unforetold = 1 / (mean @ np.linalg.solve(scatter, mean))
    return float(1 - unforetold / whole)


def _background_from_composition(view: View, k: int) -> tuple[float, float]:
    """The same for the smooth part of the spectra; and the foretold variance against what composition keeps."""
    spread = _spread(view.measured)
    directions = view.about_zero.basis[:k] if view.preprocessing.cone else view.flattened.basis[: k - 1]
    smooth = spread @ view.backgrounds.T
    if view.preprocessing.cone:  # a gain lifts the background too, which is not composition's doing
        size = spread @ directions[0]
        smooth -= np.outer(size, size @ smooth / max(size @ size, 1e-300))
    foretold = np.linalg.qr(spread @ directions.T)[0].T @ smooth
    lost, left = float((foretold**2).sum()), float(view.subspace.energy[: k - 1].sum())
    return lost / max(float((smooth**2).sum()), 1e-300), lost / max(left, 1e-300)


def _spread(subspace: Subspace) -> Array:
    """Rows with the same scatter as the spectra have along the basis."""
    return np.asarray(np.sqrt(subspace.energy)[:, None] * subspace.basis)
