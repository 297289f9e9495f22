"""A run's model settings, validated in one place for the estimator, the clients and the broker."""

from typing import Annotated, Any, Literal

import msgspec
import numpy as np
from msgspec import UNSET, Meta, UnsetType

from ..errors import InputError

MAX_COMPONENTS = 32
ASSUMPTIONS = ("normalize", "baseline", "counts")

Switch = bool | Literal["auto"]

_EXPECTED = {
    "solver": "expected 'sisal', 'mvsa' or 'mves'",
    "method": "expected 'adaptive' or 'paper'",
    "n_components": f"expected a whole number from 2 to {MAX_COMPONENTS}, or 'auto'",
    **dict.fromkeys(ASSUMPTIONS, "expected True, False or 'auto'"),
}
_Tolerance = Annotated[float, Meta(ge=0, le=1)]


class _Search(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """The settings of the search for the simplex. The tolerances' defaults are the paper's."""

    n_components: Annotated[int, Meta(ge=2, le=MAX_COMPONENTS)] | Literal["auto"]
    method: Literal["adaptive", "paper"] = "adaptive"
    solver: Literal["sisal", "mvsa", "mves"] = "sisal"
    eps1: _Tolerance = 1e-4
    eps2: _Tolerance = 1e-4
    eta: _Tolerance = 0.03
    d: _Tolerance = 0.7


class Settings(_Search, frozen=True):
    """See `OnlineSSMF` for what each one means."""

    normalize: Switch = "auto"
    baseline: Switch = "auto"
    counts: Switch = "auto"

    def __post_init__(self) -> None:
        if self.method != "paper":
            return
        if self.n_components == "auto":
            raise ValueError("method='paper' needs a number of components, not 'auto'")
        for name in "baseline", "counts":
            if getattr(self, name) is True:
                raise ValueError(f"method='paper' is the published algorithm, which has no {name}=True")

    @property
    def least_components(self) -> int:
        return 2 if self.n_components == "auto" else self.n_components

    def switch(self, name: str) -> Switch:
        """One of the ASSUMPTIONS as it acts: under the paper's method, "auto" is off."""
        value: Switch = getattr(self, name)
        return False if value == "auto" and self.method == "paper" else value

    def check_bands(self, bands: int) -> None:
        if self.least_components > bands:
            raise InputError(f"n_components={self.n_components!r} is more than the spectra's {bands} bands")

    def differences(self, other: "Settings") -> list[str]:
        """Each setting in which `other` departs from these, in words."""
        return _differences(self, msgspec.structs.asdict(other))


class Stated(_Search, frozen=True):
    """Settings as a message of any release has them, where what is left out matters."""

    normalize: Switch | UnsetType = UNSET
    baseline: Switch | UnsetType = UNSET
    counts: Switch | UnsetType = UNSET

    def __post_init__(self) -> None:
        self.meaning()  # so that decoding refuses settings that do not go together

    @property
    def of_first_release(self) -> bool:
        """That release always states `normalize`, and knows neither `baseline` nor `counts`."""
        return isinstance(self.normalize, bool) and self.baseline is UNSET and self.counts is UNSET

    def meaning(self) -> Settings:
        given = {name: value for name, value in msgspec.structs.asdict(self).items() if value is not UNSET}
        if self.of_first_release:
            given |= {"baseline": False, "counts": False}
        return Settings(**given)

    def objections(self, run: Settings) -> list[str]:
        """Why a publisher that states these cannot join a run, in words. An assumption at its default suits any."""
        agreed = [name for name in ASSUMPTIONS if getattr(self, name) in (UNSET, "auto", run.switch(name))]
        if self.of_first_release and not self.normalize and run.normalize == "auto":
            agreed.append("normalize")  # False is that release's default
        stated = msgspec.structs.asdict(self)
        return _differences(run, {name: value for name, value in stated.items() if name not in agreed})


def _differences(settings: Settings, others: dict[str, Any]) -> list[str]:
    ours = msgspec.structs.asdict(settings)
    return [f"{name}={ours[name]!r}, not {value!r}" for name, value in others.items() if ours[name] != value]


def parse_settings(**values: Any) -> Settings:
    plain = {name: value.item() if isinstance(value, np.generic) else value for name, value in values.items()}
    try:
        return msgspec.convert(plain, Settings)
    except msgspec.ValidationError as error:
        problem, _, where = str(error).partition(" - at `$.")
        name = where.rstrip("`")
        problem = _EXPECTED.get(name, problem)
        subject = f"setting {name}={plain[name]!r}" if name in plain else "settings"
        raise InputError(f"bad {subject}: {problem}") from None


def stored_settings(values: dict[str, Any]) -> Settings:
    """From a saved model or a log. The first release's carry on without a baseline or counts."""
    return parse_settings(**{"baseline": False, "counts": False} | values)
