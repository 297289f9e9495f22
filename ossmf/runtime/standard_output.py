"""Keep standard output working when its encoding lacks a character, or its reader has closed the pipe."""

import errno
import io
import os
import sys

from .process_lifetime import SUPERVISED


def escape_what_cannot_be_encoded() -> None:
    """Print escapes for characters that the encoding lacks, as Python does on standard error.

    Windows gives a pipe or a file a code page, which cannot encode "cm⁻¹".
    """
    if isinstance(sys.stdout, io.TextIOWrapper):
        encoding = "utf-8" if os.environ.get(SUPERVISED) else sys.stdout.encoding
        sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace")


def reader_has_gone(error: Exception) -> bool:
    """Return whether the error means that the reader of standard output has closed the pipe.

    Windows reports a closed pipe as an invalid argument, and only a second try shows that this was the cause.
    """
    if isinstance(error, OSError) and error.errno == errno.EINVAL:
        try:
            sys.stdout.flush()
        except OSError:
            return True
    return isinstance(error, BrokenPipeError)


def discard_further_output() -> None:
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
