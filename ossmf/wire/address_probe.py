"""Ask what is behind an address, without ZeroMQ.

To ZeroMQ, a tunnel with nothing behind it and a broker that cannot read our key look alike: both hang up.
But a broker first greets, and names its security mechanism (https://rfc.zeromq.org/spec/37/).
"""

import socket

from .address import Endpoint

_OURS = b"\xff" + bytes(8) + b"\x7f\x03"  # signature and major version, on which the other side sends the rest
_MECHANISM = slice(12, 32)
_SECONDS = 2.0


def mechanism(broker: Endpoint) -> str | None:
    """CURVE for a broker with keys, NULL for one without, and None if no ZeroMQ socket answers."""
    try:
        with socket.create_connection((broker.host, broker.port), _SECONDS) as plain, plain.makefile("rb") as reader:
            plain.sendall(_OURS)
            theirs = reader.read(_MECHANISM.stop)
    except OSError:
        return None
    if len(theirs) < _MECHANISM.stop or theirs[0] != _OURS[0]:
        return None
    return theirs[_MECHANISM].rstrip(b"\0").decode(errors="replace")
