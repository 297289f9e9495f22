"""The two methods side by side: which version of each stage they use."""

from collections.abc import Callable
from dataclasses import dataclass

from .refinement.refiner import Refiner, Unrefined
from .screening.finite import FiniteOnly
from .screening.screen import Screen
from .simplex.policies import Adaptive, Published


@dataclass(frozen=True)
class Method:
    screen: Callable[[int], Screen | FiniteOnly]  # from the number of bands
    robust_subspace: bool  # dim and stray spectra count for less in it
    policy: Published
    refiner: type[Refiner]


METHODS = {
    "paper": Method(screen=FiniteOnly, robust_subspace=False, policy=Published(), refiner=Unrefined),
    "adaptive": Method(screen=Screen.empty, robust_subspace=True, policy=Adaptive(), refiner=Refiner),
}
