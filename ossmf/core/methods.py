"""The two methods side by side: which version of each stage they use."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from .conditioning.choice import treatments
from .conditioning.treatment import Treatment
from .refinement.refiner import Quantifier, Refiner, Unrefined
from .screening.finite import FiniteOnly
from .screening.screen import Screen
from .settings import Settings
from .simplex.policies import Adaptive, Published


@dataclass(frozen=True)
class Method:
    screen: Callable[[Settings, int], Screen | FiniteOnly]  # from the settings and the number of bands
    treatments: Callable[[Settings, int], Iterable[Treatment]]  # likewise
    robust_subspace: bool  # dim and stray spectra count for less in it, and it has room for backgrounds
    policy: Published
    refiner: Callable[[Settings], type[Refiner]]


METHODS = {
    "paper": Method(
        screen=lambda _, bands: FiniteOnly(bands),
        treatments=lambda *_: [Treatment()],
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
