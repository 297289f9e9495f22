"""Settings in messages, such that each release can read the other's.

The first release refuses a `settings` map that has `baseline` or `counts`, or whose `normalize` is "auto". So the
broker sends a map that the first release can read, and beside it whatever that leaves out.
"""

from typing import Any

import msgspec
from msgspec import UNSET

from ..core.settings import ASSUMPTIONS, LATER, Settings, Stated, Switch, is_given


def in_full(settings: Settings) -> Stated:
    """But for settings that are off, which the first release would refuse even so."""
    values = msgspec.structs.asdict(settings)
    return Stated(**{name: value for name, value in values.items() if name not in LATER or is_given(value)})


def as_first_release(settings: Settings) -> Stated:
    return msgspec.structs.replace(
        in_full(settings), normalize=settings.normalize is True, **dict.fromkeys(["baseline", "counts", *LATER], UNSET)
    )


def switches(settings: Settings) -> dict[str, Switch]:
    return {name: getattr(settings, name) for name in ASSUMPTIONS}


def as_shown(settings: Settings) -> dict[str, Any]:
    """For people and for JSON, with known spectra by their names."""
    values = msgspec.structs.asdict(settings)
    names = values.pop("known_names") or [f"known {number + 1}" for number in range(settings.n_known)]
    return values | {"known": list(names)}
