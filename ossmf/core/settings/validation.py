"""A run's settings, validated in one place for the estimator, the clients and the broker."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Annotated, Any

import msgspec
import numpy as np

from ossmf.core.arrays import Array, as_numbers
from ossmf.errors import InputError

from .declaration import MAX_COMPONENTS, SETTINGS, Parameters, Switch
from .known_spectra import are_same_spectra, checked_spectra

ASSUMPTIONS = ("normalize", "baseline", "counts")


@dataclass
class Settings(Parameters):
    """Settings that go together, with any known spectra as an (m, bands) array on the data's axis.

    The stages of a model share one instance, which is validated only when it is made. So nothing may change it.
    """

    known: Array | None = field(default=None, kw_only=True)
    known_names: tuple[Annotated[str, msgspec.Meta(max_length=256)], ...] = field(default=(), kw_only=True)

    def __post_init__(self) -> None:
        if self.known is not None:
            most = MAX_COMPONENTS if self.n_components == "auto" else self.n_components
            self.known = checked_spectra(self.known, most=most)
        if len(self.known_names) not in (0, self.n_known):
            raise ValueError(f"known_names must have one name for each of the {self.n_known} known spectra")
        if self.method == "paper":
            self._check_against_paper()

    def _check_against_paper(self) -> None:
        lacking = {name: setting for name, setting in SETTINGS.items() if not setting.is_in_paper}
        for name, setting in lacking.items():
            if not setting.is_switch and not is_default(name, getattr(self, name)):
                raise ValueError(f"method='paper' is the published algorithm, which has no {name}")
        if self.n_components == "auto":
            raise ValueError("method='paper' needs a number of components, not 'auto'")
        for name, setting in lacking.items():
            if setting.is_switch and getattr(self, name) is True:
                raise ValueError(f"method='paper' is the published algorithm, which has no {name}=True")

    @property
    def n_known(self) -> int:
        return 0 if self.known is None else len(self.known)

    @property
    def min_components(self) -> int:
        return 2 if self.n_components == "auto" else self.n_components

    def switch(self, name: str) -> Switch:
        """Return one of the `ASSUMPTIONS` as it acts. Under the paper's method, "auto" is off."""
        value: Switch = getattr(self, name)
        return False if value == "auto" and self.method == "paper" else value

    def check_bands(self, bands: int) -> None:
        if self.min_components > bands:
            raise InputError(f"n_components={self.n_components!r} is more than the spectra's {bands} bands")
        if self.known is not None and self.known.shape[1] != bands:
            raise InputError(f"the known spectra have {self.known.shape[1]} bands, and the data has {bands}")

    def as_dict(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in DEFAULTS}

    def as_shown(self) -> dict[str, Any]:
        """Return the values for people and for JSON output, where known spectra appear by their names."""
        values = self.as_dict()
        names = values.pop("known_names") or [f"known {number + 1}" for number in range(self.n_known)]
        return values | {"known": list(names)}

    def differences(self, others: Mapping[str, Any]) -> list[str]:
        """Describe in words each of the `others` that differs from the setting of its name."""
        found = [
            f"{name}={getattr(self, name)!r}, not {value!r}"
            for name, value in others.items()
            if name != "known" and getattr(self, name) != value
        ]
        if "known" in others and not are_same_spectra(self.known, others["known"]):
            found.append("no known spectra" if self.known is None else "other known spectra")
        return found


DEFAULTS: dict[str, Any] = {one.name: one.default for one in fields(Settings)}


def is_default(name: str, value: object) -> bool:
    return not isinstance(value, np.ndarray) and value == DEFAULTS[name]


def parse_settings(**values: Any) -> Settings:
    """Validate settings that come from a user or from storage. The InputError names the one that is wrong."""
    if unknown := [name for name in values if name not in DEFAULTS]:
        raise InputError(f"bad settings: there is no setting {unknown[0]!r}, only {', '.join(SETTINGS)}")
    plain = {name: value.item() if isinstance(value, np.generic) else value for name, value in values.items()}
    try:
        return msgspec.convert(plain, Settings, dec_hook=lambda _, rows: as_numbers(rows, "known"))
    except msgspec.ValidationError as error:
        problem, _, where = str(error).partition(" - at `$.")
        name = where.rstrip("`")
        if expected := _expected(name):
            problem = f"expected {expected}"
        subject = f"setting {name}={plain[name]!r}" if name in plain else "settings"
        raise InputError(f"bad {subject}: {problem}") from None


def _expected(name: str) -> str:
    """Say which values a setting takes. The result is empty where msgspec's own words serve."""
    if (setting := SETTINGS.get(name)) is None:
        return ""
    if setting.is_switch:
        return "True, False or 'auto'"
    if setting.choices:
        *others, last = map(repr, setting.choices)
        return f"{', '.join(others)} or {last}"
    return setting.expected
