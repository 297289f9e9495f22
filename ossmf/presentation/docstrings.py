"""Fill the sections of a public class's docstring from the declarations of its settings and fields."""

import inspect
import textwrap
from collections.abc import Mapping

_WIDTH = 116


def fill_in(documented: type, **sections: Mapping[str, str]) -> None:
    """Replace each `{section}` in the docstring by its names and their texts, in NumPy's docstring format."""
    if documented.__doc__ is None:  # Python was started with -OO.
        return
    text = inspect.cleandoc(documented.__doc__)
    for section, entries in sections.items():
        lines = [f"{name}\n{textwrap.indent(textwrap.fill(words, _WIDTH), '    ')}" for name, words in entries.items()]
        text = text.replace(f"{{{section}}}", "\n".join(lines))
    documented.__doc__ = text
