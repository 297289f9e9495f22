"""Where the broker is."""

import os
import re

from ..errors import InputError

DEFAULT_PORT = 5570
DEFAULT_BROKER = f"tcp://127.0.0.1:{DEFAULT_PORT}"


def broker_address(given: str | None) -> str:
    """`given`, else OSSMF_BROKER, else the default, as tcp://HOST:PORT. The host alone is enough."""
    text = given or os.environ.get("OSSMF_BROKER") or DEFAULT_BROKER
    found = re.fullmatch(r"(?:tcp://)?(\w[\w.-]*|\[[0-9A-Fa-f:.]+\])(?::(\d{1,5}))?/?", str(text), re.ASCII)
    if not found or not 0 < (port := int(found[2] or DEFAULT_PORT)) < 65536:
        raise InputError(f"the broker address {text!r} should look like {DEFAULT_BROKER}")
    return f"tcp://{found[1]}:{port}"
