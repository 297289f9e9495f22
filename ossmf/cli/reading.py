"""The options that say how to read a file, which every command that takes one shares."""

import functools
from collections.abc import Callable
from typing import Any


def read_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Passes them to the command as one dict, `reading`, of arguments for `open_spectra`."""

    @functools.wraps(command)
    def gather(**values: Any) -> Any:
        return command(reading={}, **values)

    return gather
