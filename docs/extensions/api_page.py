"""A Sphinx extension that keeps the API page from describing an attribute twice, and from showing private parameters.

A class's docstring lists its parameters and attributes. So autodoc adds only methods, and those properties that the
docstring does not list.
"""

import inspect
import re
from typing import Any

from sphinx.application import Sphinx

import ossmf


def listed_names(owner: type) -> set[str]:
    """Return the names that head an entry of the class's NumPy-style docstring."""
    heads = re.findall(r"^(\w+(?:, \w+)*)(?: :.*)?$", inspect.getdoc(owner) or "", re.MULTILINE)
    return {name for head in heads for name in head.split(", ")}


def skip_listed_member(app: Sphinx, what: str, name: str, member: Any, skip: bool, options: Any) -> bool | None:
    owner = getattr(ossmf, app.env.current_document.autodoc_class)
    return True if not inspect.isroutine(member) and name in listed_names(owner) else None


def hide_private_parameters(
    app: Sphinx, what: str, name: str, member: Any, options: Any, signature: str | None, returned: str | None
) -> tuple[str, str | None] | None:
    return (re.sub(r", _\w+=\w+", "", signature), returned) if signature else None


def setup(app: Sphinx) -> None:
    app.connect("autodoc-process-signature", hide_private_parameters)
    app.connect("autodoc-skip-member", skip_listed_member)
