"""The base of every message, the types of common fields, and the messages that belong to no one subject."""

import re
from typing import Annotated

import msgspec

from ossmf.core.summary import Count

# The broker holds a request for which it has nothing yet for at most this long, and then answers it.
HOLD_SECONDS = 1.0

Ordinal = Annotated[int, msgspec.Meta(ge=1, le=2**63 - 1)]
Text = Annotated[str, msgspec.Meta(max_length=1024)]
Wait = Annotated[float, msgspec.Meta(ge=0, le=HOLD_SECONDS)]


def _snake_case(name: str) -> str:
    return re.sub(r"(?<!^)(?=[A-Z])", "_", name).lower()


class Message(msgspec.Struct, kw_only=True, tag_field="type", tag=_snake_case, eq=False):
    """Every message derives from this. Its `type` on the wire is the name of its class in snake case."""

    # The sender of a request chooses this, and the reply repeats it.
    id: Count = 0


class Error(Message):
    """The broker may answer any request with this. `code` is for programs, and `message` is for people."""

    code: str
    message: str


class Ping(Message):
    """A client sends this when an answer is overdue, and the broker answers with `Pong`.

    The broker first answers all that came before it on the connection. So the client learns whether its request was
    lost or is merely late.
    """


class Pong(Message):
    """The broker answers `Ping` with this."""
