"""A run's settings, assumptions and uncertainty in words, for the commands and the pages alike."""

from collections.abc import Iterable, Mapping, Sequence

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


def settings(values: Mapping[str, object]) -> str:
    """Without those that are off."""
    shown = {name: f"[{', '.join(value)}]" if isinstance(value, list) else value for name, value in values.items()}
    return ", ".join(f"{name}={value}" for name, value in shown.items() if values[name] not in (None, []))


def left_out(numbers: Sequence[int]) -> str:
    """Of the spectra that have no place in the maps or traces. Empty if there are none."""
    if not len(numbers):
        return ""
    if len(numbers) == 1:
        return f"Spectrum {numbers[0]} is not drawn: its coordinates are missing, or far from all the others."
    named = [*map(str, numbers[:5]), *(["more"] if len(numbers) > 5 else [])]
    return f"Spectra {_listed(named)} are not drawn: their coordinates are missing, or far from all the others."


def _listed(items: Iterable[str]) -> str:
    *others, last = list(items) or [""]
    return f"{', '.join(others)} and {last}" if others else last


def duration(seconds: float) -> str:
    """Roughly."""
    for unit, length in ("days", 86_400), ("hours", 3600), ("minutes", 60):
        if seconds >= 2 * length:
            return f"{seconds / length:.0f} {unit}"
    return f"{max(seconds, 0):.0f} s"
