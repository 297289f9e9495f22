"""A run's model settings, validated in one place for the estimator, the clients and the broker."""

from typing import Annotated, Any, Literal

import msgspec
import numpy as np
from msgspec import UNSET, Meta, UnsetType

from ..errors import InputError
from .arrays import Array, as_numbers

MAX_COMPONENTS = 32
ASSUMPTIONS = ("normalize", "baseline", "counts")
LATER = ("memory", "known", "known_names")  # settings that the first release lacks, and that are off by default
LEAST_MEMORY = 50  # spectra, of which the model may hold 7/8, and it needs 30

Switch = bool | Literal["auto"]

_EXPECTED = {
    "solver": "expected 'sisal', 'mvsa' or 'mves'",
    "method": "expected 'adaptive' or 'paper'",
    "n_components": f"expected a whole number from 2 to {MAX_COMPONENTS}, or 'auto'",
    "memory": f"expected a whole number of spectra from {LEAST_MEMORY} up, or None",
    **dict.fromkeys(ASSUMPTIONS, "expected True, False or 'auto'"),
}
_Memory = Annotated[int, Meta(ge=LEAST_MEMORY, le=2**53)]
_Name = Annotated[str, Meta(max_length=256)]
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
    memory: _Memory | None = None
    known: Array | None = None  # (m, bands)
    known_names: tuple[_Name, ...] = ()  # one for each, or none

    def __post_init__(self) -> None:
        if self.known is not None:
            msgspec.structs.force_setattr(self, "known", _checked(self.known, self.n_components))
        if len(self.known_names) not in (0, self.n_known):
            raise ValueError(f"known_names must have one name for each of the {self.n_known} known spectra")
        if self.method != "paper":
            return
        for name in LATER:
            if is_given(getattr(self, name)):
                raise ValueError(f"method='paper' is the published algorithm, which has no {name}")
        if self.n_components == "auto":
            raise ValueError("method='paper' needs a number of components, not 'auto'")
        for name in "baseline", "counts":
            if getattr(self, name) is True:
                raise ValueError(f"method='paper' is the published algorithm, which has no {name}=True")

    @property
    def n_known(self) -> int:
        return 0 if self.known is None else len(self.known)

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
        if self.known is not None and self.known.shape[1] != bands:
            raise InputError(f"the known spectra have {self.known.shape[1]} bands, and the data has {bands}")

    def differences(self, other: "Settings") -> list[str]:
        """Each setting in which `other` departs from these, in words."""
        return _differences(self, msgspec.structs.asdict(other))


class Stated(_Search, frozen=True):
    """Settings as a message of any release has them, where what is left out matters."""

    normalize: Switch | UnsetType = UNSET
    baseline: Switch | UnsetType = UNSET
    counts: Switch | UnsetType = UNSET
    memory: _Memory | UnsetType | None = UNSET
    known: Array | UnsetType | None = UNSET
    known_names: tuple[_Name, ...] | UnsetType = UNSET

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

    def objections(self, run: Settings, on_its_axis: bool = True) -> list[str]:
        """Why a publisher that states these cannot join a run, in words. A setting that is "auto" or off suits any.

        Known spectra on another axis can be compared only by their number and names.
        """
        agreed = [name for name in ASSUMPTIONS if getattr(self, name) in (UNSET, "auto", run.switch(name))]
        if self.of_first_release and not self.normalize and run.normalize == "auto":
            agreed.append("normalize")  # False is that release's default
        stated = msgspec.structs.asdict(self)
        agreed += [name for name in LATER if not is_given(stated[name])]
        if not on_its_axis and self.meaning().n_known == run.n_known:
            agreed.append("known")
        return _differences(run, {name: value for name, value in stated.items() if name not in agreed})


def _differences(settings: Settings, others: dict[str, Any]) -> list[str]:
    ours = msgspec.structs.asdict(settings)
    found = [
        f"{name}={ours[name]!r}, not {value!r}"
        for name, value in others.items()
        if name != "known" and ours[name] != value
    ]
    if "known" in others and not _are_same(settings.known, others["known"]):
        found.append("no known spectra" if settings.known is None else "other known spectra")
    return found


def _are_same(ours: Array | None, theirs: Array | None) -> bool:
    """But for float32's rounding."""
    if ours is None or theirs is None:
        return ours is theirs
    return ours.shape == theirs.shape and np.allclose(ours, theirs, rtol=0, atol=1e-6 * np.abs(ours).max())


def is_given(value: object) -> bool:
    return isinstance(value, np.ndarray) or value not in (UNSET, None, ())


def _checked(known: Array, n_components: int | str) -> Array:
    known, most = np.array(known, float), MAX_COMPONENTS if n_components == "auto" else int(n_components)
    if known.ndim != 2 or not known.size:
        raise ValueError(f"known must have shape (m, bands), not {known.shape}")
    if len(known) > most:
        raise ValueError(f"{len(known)} known spectra are more than the {most} components, which include them")
    if not np.isfinite(known).all() or np.abs(known).max() > 1e100:
        raise ValueError("the known spectra must be finite")
    if not known.any(axis=1).all():
        raise ValueError(f"known spectrum {known.any(axis=1).argmin() + 1} is zero throughout")
    if np.linalg.matrix_rank(known / np.abs(known).max(axis=1, keepdims=True), tol=1e-6) < len(known):
        raise ValueError("one of the known spectra is a mixture or a multiple of the others")
    return known


def as_plain(settings: Settings) -> dict[str, Any]:
    """Values that JSON holds, and that `stored_settings` takes."""
    return msgspec.structs.asdict(settings) | {"known": None if settings.known is None else settings.known.tolist()}


def parse_settings(**values: Any) -> Settings:
    plain = {name: value.item() if isinstance(value, np.generic) else value for name, value in values.items()}
    try:
        return msgspec.convert(plain, Settings, dec_hook=lambda _, rows: as_numbers(rows, "known"))
    except msgspec.ValidationError as error:
        problem, _, where = str(error).partition(" - at `$.")
        name = where.rstrip("`")
        problem = _EXPECTED.get(name, problem)
        subject = f"setting {name}={plain[name]!r}" if name in plain else "settings"
        raise InputError(f"bad {subject}: {problem}") from None


def stored_settings(values: dict[str, Any]) -> Settings:
    """From a saved model or a log. The first release's carry on without a baseline or counts."""
    return parse_settings(**{"baseline": False, "counts": False} | values)
