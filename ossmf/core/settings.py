"""A run's model settings, validated in one place for the estimator, the clients and the broker."""

from typing import Annotated, Any, Literal

import msgspec
import numpy as np
from msgspec import Meta

from ..errors import InputError

MAX_COMPONENTS = 32

_EXPECTED = {
    "solver": "expected 'sisal', 'mvsa' or 'mves'",
    "method": "expected 'adaptive' or 'paper'",
    "n_components": f"expected a whole number from 2 to {MAX_COMPONENTS}, or 'auto'",
}
_Tolerance = Annotated[float, Meta(ge=0, le=1)]


class Settings(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """See `OnlineSSMF` for what each one means. The defaults are the paper's."""

    n_components: Annotated[int, Meta(ge=2, le=MAX_COMPONENTS)] | Literal["auto"]
    method: Literal["adaptive", "paper"] = "adaptive"
    solver: Literal["sisal", "mvsa", "mves"] = "sisal"
    normalize: bool = False
    eps1: _Tolerance = 1e-4
    eps2: _Tolerance = 1e-4
    eta: _Tolerance = 0.03
    d: _Tolerance = 0.7

    def __post_init__(self) -> None:
        if self.n_components == "auto" and self.method == "paper":
            raise ValueError("method='paper' needs a number of components, not 'auto'")

    @property
    def least_components(self) -> int:
        return 2 if self.n_components == "auto" else self.n_components

    def check_bands(self, bands: int) -> None:
        if self.least_components > bands:
            raise InputError(f"n_components={self.n_components!r} is more than the spectra's {bands} bands")

    def differences(self, other: "Settings") -> list[str]:
        """Each setting in which `other` departs from these, in words."""
        ours, theirs = msgspec.structs.asdict(self), msgspec.structs.asdict(other)
        return [f"{name}={ours[name]!r}, not {theirs[name]!r}" for name in ours if ours[name] != theirs[name]]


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
