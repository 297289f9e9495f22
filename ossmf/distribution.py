"""Which of the two distributions is installed: ossmf, or ossmf-skinny with the clients alone."""

from importlib.util import find_spec


def is_skinny() -> bool:
    """The files tell, since both may be installed, and are then the whole."""
    return find_spec("ossmf.estimator") is None


def name() -> str:
    return "ossmf-skinny" if is_skinny() else "ossmf"


def lacks(part: str) -> str:
    return (
        f"{part} is not in ossmf-skinny, which has only the clients. For the rest, install the full ossmf: "
        "`pip uninstall ossmf-skinny`, then `pip install .` in a clone of the repository"
    )
