"""The two methods side by side, with the version of each stage that they use."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from ossmf.core.preprocessing.scoring import candidate_preprocessings
from ossmf.core.preprocessing.steps import Preprocessing
from ossmf.core.preprocessing.sum_normalization import SumNormalization
from ossmf.core.screening.finite_only import FiniteOnlyScreen
from ossmf.core.screening.screen import Screen
from ossmf.core.settings.validation import Settings
from ossmf.core.simplex.policies import AdaptivePolicy, PaperPolicy
from ossmf.core.unmixing.spectrum_cleaner import SpectrumCleaner

from .refiner import AllKnownRefiner, NullRefiner, Refiner


@dataclass(frozen=True)
class Method:
    """The stages of one method.

    Attributes
    ----------
    screen, candidate_preprocessings
        These make the screen, and list the preprocessings to choose from, given the settings and the number of bands.
    has_robust_subspace
        Dim and stray spectra count for less in the subspace, and it has room for backgrounds.
    policy
        This decides how the relevant set is kept, and when it is solved.
    refiner
        This picks the class of refiner for the settings.
    """

    screen: Callable[[Settings, int], Screen | FiniteOnlyScreen]
    candidate_preprocessings: Callable[[Settings, int], Iterable[Preprocessing]]
    has_robust_subspace: bool
    policy: PaperPolicy
    refiner: Callable[[Settings], type[Refiner]]


METHODS = {
    "paper": Method(
        screen=lambda _, bands: FiniteOnlyScreen(bands),
        candidate_preprocessings=lambda *_: [Preprocessing()],
        has_robust_subspace=False,
        policy=PaperPolicy(),
        refiner=lambda _: NullRefiner,
    ),
    "adaptive": Method(
        screen=lambda settings, bands: Screen.empty(bands, counts=settings.counts),
        candidate_preprocessings=candidate_preprocessings,
        has_robust_subspace=True,
        policy=AdaptivePolicy(),
        refiner=lambda settings: AllKnownRefiner if settings.n_known == settings.n_components else Refiner,
    ),
}


def new_cleaner(settings: Settings, bands: int) -> SpectrumCleaner:
    """Return a cleaner whose screen has learnt nothing yet."""
    screen = METHODS[settings.method].screen(settings, bands)
    return SpectrumCleaner(screen, SumNormalization(divided_by_sum=settings.normalize is True))
