"""Parse the broker's address, and check the address on which a service is to listen."""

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
    """A broker's address, and the key file with which a client identifies itself there, if any."""

    address: str
    key: str | os.PathLike[str] | None = None

    @classmethod
    def of(cls, address: str | None, key: str | os.PathLike[str] | None = None) -> "Endpoint":
        """Parse `address`, or else OSSMF_BROKER, or else the default, into tcp://HOST:PORT. A host alone is enough."""
        text = address or os.environ.get("OSSMF_BROKER") or DEFAULT_BROKER
        match = re.fullmatch(r"(?:tcp://)?(\w[\w.-]*|\[[0-9A-Fa-f:.]+\])(?::(\d{1,5}))?/?", str(text), re.ASCII)
        if not match or not 0 < (port := int(match[2] or DEFAULT_PORT)) < 65536:
            raise InputError(f"the broker address {text!r} should look like {DEFAULT_BROKER}")
        return cls(f"tcp://{match[1]}:{port}", key)

    @property
    def host(self) -> str:
        return self.address.removeprefix("tcp://").rpartition(":")[0].strip("[]")

    @property
    def port(self) -> int:
        return int(self.address.rpartition(":")[2])

    def __str__(self) -> str:
        return self.address


def listening_host(host: str, allow_remote: bool, remedy: str) -> str:
    """Return `host` as an IPv4 address. Unless `allow_remote` is true, it must be loopback.

    `remedy` ends the error message, and tells the user how to listen on the network.
    """
    try:
        address = socket.gethostbyname("0.0.0.0" if host == "*" else host)
    except (OSError, UnicodeError):
        raise InputError(f"{host!r} is not an IPv4 address of this machine, or a name for one") from None
    if not (allow_remote or ipaddress.ip_address(address).is_loopback):
        raise InputError(f"listening on {host} would admit anyone on the network: {remedy}")
    return address
