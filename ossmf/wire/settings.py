"""Settings in messages, such that each release can read the other's.

The first release refuses a `settings` map that has `baseline` or `counts`, or whose `normalize` is "auto". So the
broker sends a map that the first release can read, and beside it `assume`, which has all three as they truly are.
"""

from typing import Protocol

import msgspec
from msgspec import UNSET

from ..core.settings import ASSUMPTIONS, LATER, Settings, Stated, Switch, is_given


class Carrier(Protocol):
    settings: Stated
    assume: dict[str, Switch]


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


def settings_of(message: Carrier) -> Settings:
    known = {name: value for name, value in message.assume.items() if name in ASSUMPTIONS}
    return msgspec.structs.replace(message.settings.meaning(), **known)
