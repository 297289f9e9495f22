"""A run's assumptions and uncertainty in words, for the commands and the pages alike."""

from collections.abc import Iterable, Mapping

_ALLOWANCES = {"baseline": "a varying background", "normalize": "varying brightness", "counts": "counting noise"}


def allowances(assumptions: Mapping[str, bool]) -> str:
    """What the model allows for. Empty if that is not known."""
    if not assumptions:
        return ""
    return _listed(words for name, words in _ALLOWANCES.items() if assumptions.get(name)) or "plain mixing only"


def background(degree: int) -> str:
    return {0: "an offset", 1: "a straight line"}.get(degree, f"a polynomial of degree {degree}")


def degrees(uncertainty: Iterable[float | None]) -> str:
    """How far each component may be off, as bare numbers. Empty if that is not known."""
    each = [angle(value) for value in uncertainty]
    return _listed(one or "?" for one in each) if any(each) else ""


def largest(uncertainty: Iterable[float | None]) -> str:
    """How far the least certain component may be off, as a bare number. Empty if that is not known."""
    return angle(max((value for value in uncertainty if value is not None and angle(value)), default=None))


def angle(value: float | None) -> str:
    if value is None or not value <= 180:
        return ""
    return f"{value:.0f}" if value >= 10 else f"{max(value, 0.1):.1f}"


def _listed(items: Iterable[str]) -> str:
    *others, last = list(items) or [""]
    return f"{', '.join(others)} and {last}" if others else last


def duration(seconds: float) -> str:
    """Roughly."""
    for unit, length in ("days", 86_400), ("hours", 3600), ("minutes", 60):
        if seconds >= 2 * length:
            return f"{seconds / length:.0f} {unit}"
    return f"{max(seconds, 0):.0f} s"
