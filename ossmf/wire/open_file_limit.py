"""The process's limit on open files, which sockets count against. Windows has no such limit."""

import os
import sys
from contextlib import suppress

from ossmf.errors import UnavailableError

# A client leaves this many open files to the program that it is part of.
RESERVED_FILES = 64
LIMIT_ADVICE = "Raise that with `ulimit -n`, or LimitNOFILE under systemd"

if sys.platform == "win32":

    def limit() -> int | None:
        return None

    def raise_limit() -> None:
        pass

else:
    import resource

    def limit() -> int | None:
        """Return how many files this process may have open, or None if there is no limit."""
        soft, _ = resource.getrlimit(resource.RLIMIT_NOFILE)
        return None if soft == resource.RLIM_INFINITY else soft

    def raise_limit() -> None:
        """Raise the limit as far as is allowed and useful."""
        _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        for target in 65_536, 10_240:  # macOS may allow less than its hard limit says.
            new_limit = target if hard == resource.RLIM_INFINITY else min(target, hard)
            if (soft := limit()) and new_limit > soft:
                with suppress(ValueError, OSError):
                    resource.setrlimit(resource.RLIMIT_NOFILE, (new_limit, hard))


def ensure_room_for_connection() -> None:
    """Raise the limit if it is near, and raise UnavailableError if that leaves too few files for a new connection.

    The limit belongs to the whole program, so it is left alone until half of it is used.
    """
    if (max_files := limit()) is None:
        return
    try:
        n_open = os.open(os.devnull, os.O_RDONLY)  # A new file gets the lowest free number.
        os.close(n_open)
    except OSError:
        n_open = max_files
    if n_open >= max_files // 2:
        raise_limit()
    max_files = limit()
    if max_files and n_open >= max_files - min(RESERVED_FILES, max_files // 4):
        raise UnavailableError(
            f"no room for another connection: this process may have {max_files} open files. {LIMIT_ADVICE}"
        )
