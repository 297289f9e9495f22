"""The `settings` map of a message, which has a field for each of the model's settings."""

from typing import Any, get_type_hints

import msgspec
from msgspec import UNSET, UnsetType

from ossmf.core.settings.validation import Settings

_ANNOTATIONS = get_type_hints(Settings, include_extras=True)
_OPTIONAL = [name for name in Settings.__dataclass_fields__ if name != "n_components"]
_Fields: Any = msgspec.defstruct(
    "_Fields",
    [
        ("n_components", _ANNOTATIONS["n_components"]),
        *((name, _ANNOTATIONS[name] | UnsetType, UNSET) for name in _OPTIONAL),
    ],
    frozen=True,
    forbid_unknown_fields=True,
)


class StatedSettings(_Fields):  # type: ignore[misc]
    """The settings that a message states.

    What a setting that is left out means depends on the sender's release, so `compatibility.settings` converts between
    these and `Settings`.
    """

    def __post_init__(self) -> None:
        Settings(**self.as_dict())  # This makes decoding refuse settings that do not go together.

    def as_dict(self) -> dict[str, Any]:
        """Return the settings that are stated, by name."""
        return {name: value for name, value in msgspec.structs.asdict(self).items() if value is not UNSET}
