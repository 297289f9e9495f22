"""The two methods side by side: which version of each stage they use."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from ossmf.core.preprocessing.scoring import treatments
from ossmf.core.preprocessing.steps import Preprocessing
from ossmf.core.preprocessing.sum_normalization import Brightness
from ossmf.core.screening.finite_only import FiniteOnly
from ossmf.core.screening.screen import Screen
from ossmf.core.settings.validation import Settings
from ossmf.core.simplex.policies import Adaptive, Published
from ossmf.core.unmixing.intake import Intake

from .refiner import Quantifier, Refiner, Unrefined


@dataclass(frozen=True)
class Method:
    screen: Callable[[Settings, int], Screen | FiniteOnly]  # from the settings and the number of bands
    treatments: Callable[[Settings, int], Iterable[Preprocessing]]  # likewise
    robust_subspace: bool  # dim and stray spectra count for less in it, and it has room for backgrounds
    policy: Published
    refiner: Callable[[Settings], type[Refiner]]


METHODS = {
    "paper": Method(
        screen=lambda _, bands: FiniteOnly(bands),
        treatments=lambda *_: [Preprocessing()],
        robust_subspace=False,
        policy=Published(),
        refiner=lambda _: Unrefined,
    ),
    "adaptive": Method(
        screen=lambda settings, bands: Screen.empty(bands, counts=settings.counts),
        treatments=treatments,
        robust_subspace=True,
        policy=Adaptive(),
        refiner=lambda settings: Quantifier if settings.n_known == settings.n_components else Refiner,
    ),
}


def empty_intake(settings: Settings, bands: int) -> Intake:
    return Intake(METHODS[settings.method].screen(settings, bands), Brightness(settings.normalize is True))
