"""Which of the two distributions is installed: ossmf, or ossmf-skinny with the clients alone."""

from importlib.util import find_spec


def is_skinny() -> bool:
    """Return whether only the clients are there. This goes by the files, because both may be installed at once."""
    return find_spec("ossmf.estimator") is None


def name() -> str:
    return "ossmf-skinny" if is_skinny() else "ossmf"


def lacks(part: str) -> str:
    """Return the message for a name or a command that only the full distribution has."""
    return (
        f"{part} is not in ossmf-skinny, which has only the clients. For the rest, install the full ossmf: "
        "`pip uninstall ossmf-skinny`, then `pip install .` in a clone of the repository"
    )
