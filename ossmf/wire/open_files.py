"""The limit on open files, which sockets count against. Windows has none."""

import os
import sys
from contextlib import suppress

from ossmf.errors import UnavailableError

SPARE = 64  # left to the program that a client is part of
REMEDY = "Raise that with `ulimit -n`, or LimitNOFILE under systemd"

if sys.platform == "win32":

    def limit() -> int | None:
        return None

    def raise_limit() -> None:
        pass

else:
    import resource

    def limit() -> int | None:
        soft, _ = resource.getrlimit(resource.RLIMIT_NOFILE)
        return None if soft == resource.RLIM_INFINITY else soft

    def raise_limit() -> None:
        """As far as is allowed and useful."""
        _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        for useful in 65_536, 10_240:  # macOS may allow less than its hard limit says
            wanted = useful if hard == resource.RLIM_INFINITY else min(useful, hard)
            if (soft := limit()) and wanted > soft:
                with suppress(ValueError, OSError):
                    resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))


def make_room() -> None:
    """Before a new connection. The limit is the whole program's, so it is left alone until it is near."""
    if (most := limit()) is None:
        return
    try:
        in_use = os.open(os.devnull, os.O_RDONLY)  # a new file gets the lowest free number
        os.close(in_use)
    except OSError:
        in_use = most
    if in_use >= most // 2:
        raise_limit()
    if (most := limit()) and in_use >= most - min(SPARE, most // 4):
        raise UnavailableError(f"no room for another connection: this process may have {most} open files. {REMEDY}")
