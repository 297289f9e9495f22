"""Where the broker is, and where a service may listen."""

import ipaddress
import os
import re
import socket
from dataclasses import dataclass

from ossmf.errors import InputError

DEFAULT_PORT = 5570
DEFAULT_BROKER = f"tcp://127.0.0.1:{DEFAULT_PORT}"


@dataclass(frozen=True)
class Endpoint:
    """A broker's address, and the key file to show it, if any."""

    address: str
    key: str | os.PathLike[str] | None = None

    @classmethod
    def of(cls, given: str | None, key: str | os.PathLike[str] | None = None) -> "Endpoint":
        """`given`, else OSSMF_BROKER, else the default, as tcp://HOST:PORT. The host alone is enough."""
        text = given or os.environ.get("OSSMF_BROKER") or DEFAULT_BROKER
        found = re.fullmatch(r"(?:tcp://)?(\w[\w.-]*|\[[0-9A-Fa-f:.]+\])(?::(\d{1,5}))?/?", str(text), re.ASCII)
        if not found or not 0 < (port := int(found[2] or DEFAULT_PORT)) < 65536:
            raise InputError(f"the broker address {text!r} should look like {DEFAULT_BROKER}")
        return cls(f"tcp://{found[1]}:{port}", key)

    @property
    def host(self) -> str:
        return self.address.removeprefix("tcp://").rpartition(":")[0].strip("[]")

    @property
    def port(self) -> int:
        return int(self.address.rpartition(":")[2])

    def __str__(self) -> str:
        return self.address


def listening_host(host: str, allowed_beyond: bool, remedy: str) -> str:
    """`host` as an IPv4 address, if it is loopback or `allowed_beyond`."""
    try:
        address = socket.gethostbyname("0.0.0.0" if host == "*" else host)
    except (OSError, UnicodeError):
        raise InputError(f"{host!r} is not an IPv4 address of this machine, or a name for one") from None
    if not (allowed_beyond or ipaddress.ip_address(address).is_loopback):
        raise InputError(f"listening on {host} would admit anyone on the network: {remedy}")
    return address
