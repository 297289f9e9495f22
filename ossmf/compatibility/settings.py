"""Settings in messages and in storage, in a form that each release can read.

A release refuses a `settings` map with a name that it does not know. So messages and stored data leave a newer
setting out for as long as it has its default, and a new setting needs no entry here.
"""

from collections.abc import Mapping
from typing import Any

from msgspec import UNSET

from ossmf.core.settings.validation import ASSUMPTIONS, Settings, is_default, parse_settings
from ossmf.errors import InputError
from ossmf.wire.settings import StatedSettings

from .further_settings import further_in_use, further_values, without_further

# These lists record what has been released, so they never change.
IN_DIALECT_1 = ("n_components", "method", "solver", "eps1", "eps2", "eta", "d", "normalize")
ALWAYS_STATED = (*IN_DIALECT_1, "baseline", "counts")

# Dialect 1 and format 1 know neither of these assumptions, and their runs and models carry on without them.
_OFF_IN_DIALECT_1: dict[str, Any] = {"baseline": False, "counts": False}


def optional_in_use(settings: Settings) -> list[str]:
    """Name the settings that an older release may lack, and that do not have their defaults."""
    values = settings.as_dict()
    return [name for name, value in values.items() if name not in ALWAYS_STATED and not is_default(name, value)]


def as_stated(settings: Settings) -> StatedSettings:
    return StatedSettings(**{name: getattr(settings, name) for name in (*ALWAYS_STATED, *optional_in_use(settings))})


def as_dialect_1(settings: Settings) -> StatedSettings:
    """Return the part that dialect 1 can read, where `normalize` is either True or False."""
    readable = without_further(settings)
    values = {name: getattr(readable, name) for name in IN_DIALECT_1}
    return StatedSettings(**values | {"normalize": settings.normalize is True})


def meant_by(stated: StatedSettings) -> Settings:
    return Settings(**stated.as_dict() | (_OFF_IN_DIALECT_1 if _is_of_dialect_1(stated) else {}))


def for_storage(settings: Settings) -> dict[str, Any]:
    """Return values that JSON can hold, for a saved model or a logged run."""
    unused = further_values(settings).keys() - further_in_use(settings).keys()
    values = {name: value for name, value in settings.as_dict().items() if name not in unused}
    return values | {"known": None if settings.known is None else settings.known.tolist()}


def from_storage(values: Mapping[str, Any]) -> Settings:
    """Return the settings of a saved model or a logged run, of any format."""
    # Every format stores this setting, so its default must not hide damage.
    if "n_components" not in values:
        raise InputError("bad settings: `n_components` is missing")
    return parse_settings(**{**_OFF_IN_DIALECT_1, **values})


def objections(stated: StatedSettings, run: Settings, *, on_its_axis: bool = True) -> list[str]:
    """Say in words why a publisher that states these settings cannot join a run.

    An assumption that is left at "auto" suits any run, and so does an optional setting that is left at its default.
    Known spectra on another axis can be compared only by their number and their names.
    """
    wanted = Settings(**stated.as_dict())
    values = wanted.as_dict()
    compared = {*ALWAYS_STATED, *optional_in_use(wanted)}
    compared -= {name for name in ASSUMPTIONS if values[name] in ("auto", run.switch(name))}
    if _is_of_dialect_1(stated) and not wanted.normalize and run.normalize == "auto":
        compared.discard("normalize")  # False is that dialect's default, so the publisher has not asked for it.
    if not on_its_axis and wanted.n_known == run.n_known:
        compared.discard("known")
    return run.differences({name: value for name, value in values.items() if name in compared})


def _is_of_dialect_1(stated: StatedSettings) -> bool:
    return isinstance(stated.normalize, bool) and stated.baseline is UNSET and stated.counts is UNSET
