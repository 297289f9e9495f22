"""Find out what is behind an address, without ZeroMQ.

To ZeroMQ, a tunnel with nothing behind it looks like a broker that cannot read our key, since both close the
connection. But a broker first sends a greeting that names its security mechanism (https://rfc.zeromq.org/spec/37/).
"""

import socket

from .address import Endpoint

# The other side sends the rest of its greeting once it has our signature and major version.
_START_OF_GREETING = b"\xff" + bytes(8) + b"\x7f\x03"
_MECHANISM_FIELD = slice(12, 32)
_TIMEOUT_SECONDS = 2.0


def security_mechanism(broker: Endpoint) -> str | None:
    """Return "CURVE" for a broker with keys, "NULL" for one without, and None if no ZeroMQ socket answers."""
    try:
        with (
            socket.create_connection((broker.host, broker.port), _TIMEOUT_SECONDS) as connection,
            connection.makefile("rb") as reader,
        ):
            connection.sendall(_START_OF_GREETING)
            greeting = reader.read(_MECHANISM_FIELD.stop)
    except OSError:
        return None
    if len(greeting) < _MECHANISM_FIELD.stop or greeting[0] != _START_OF_GREETING[0]:
        return None
    return greeting[_MECHANISM_FIELD].rstrip(b"\0").decode(errors="replace")
