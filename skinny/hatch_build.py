"""Takes the files that pyproject.toml lists from the repository, so that this folder needs no copy and no link."""

from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class SharedSource(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        here = Path(self.root)
        in_sdist = (here / "PKG-INFO").exists()
        source = here if in_sdist else here.parent
        for pattern in self.config["files"]:
            if not (found := sorted(source.glob(pattern))):
                raise FileNotFoundError(f"{source} has no {pattern}: build ossmf-skinny in a whole clone")
            for path in found:
                build_data["force_include"][str(path)] = path.relative_to(source).as_posix()
