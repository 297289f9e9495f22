"""Put a run's settings, assumptions and uncertainty into words, for the commands and the pages alike."""

from collections.abc import Iterable, Mapping, Sequence

_ASSUMPTIONS = {"baseline": "a varying background", "normalize": "varying brightness", "counts": "counting noise"}
_MAX_POSITIONS_LISTED = 5


def describe_assumptions(in_use: Mapping[str, bool]) -> str:
    """Complete the sentence "The model allows for". The text is empty if the assumptions are not known."""
    if not in_use:
        return ""
    return _join_with_and(words for name, words in _ASSUMPTIONS.items() if in_use.get(name)) or "plain mixing only"


def background(degree: int) -> str:
    return {0: "an offset", 1: "a straight line"}.get(degree, f"a polynomial of degree {degree}")


def uncertainties(degrees: Iterable[float | None]) -> str:
    """List how far each component may be off, with no unit. The text is empty if that is known for none."""
    texts = [angle(value) for value in degrees]
    return _join_with_and(text or "?" for text in texts) if any(texts) else ""


def largest_uncertainty(degrees: Iterable[float | None]) -> str:
    """Say how far the least certain component may be off, with no unit. The text is empty if that is not known."""
    return angle(max((value for value in degrees if value is not None and angle(value)), default=None))


def angle(degrees: float | None) -> str:
    """Round an angle, to no less than 0.1. The text is empty for None, NaN or an angle above 180."""
    if degrees is None or not degrees <= 180:
        return ""
    return f"{degrees:.0f}" if degrees >= 10 else f"{max(degrees, 0.1):.1f}"


def settings(values: Mapping[str, object]) -> str:
    """List the settings as name=value, and leave out those that are None or an empty list."""
    texts = {name: f"[{', '.join(value)}]" if isinstance(value, list) else value for name, value in values.items()}
    return ", ".join(f"{name}={text}" for name, text in texts.items() if values[name] not in (None, []))


def spectra_not_drawn(positions: Sequence[int]) -> str:
    """Say which spectra have no place in the maps or traces. The text is empty if there are none."""
    if not len(positions):
        return ""
    if len(positions) == 1:
        return f"Spectrum {positions[0]} is not drawn: its coordinates are missing, or far from all the others."
    items = [str(position) for position in positions[:_MAX_POSITIONS_LISTED]]
    if len(positions) > _MAX_POSITIONS_LISTED:
        items.append("more")
    return f"Spectra {_join_with_and(items)} are not drawn: their coordinates are missing, or far from all the others."


def duration(seconds: float) -> str:
    """Round a duration to the largest unit of which it holds at least two."""
    for unit, length in ("days", 86_400), ("hours", 3600), ("minutes", 60):
        if seconds >= 2 * length:
            return f"{seconds / length:.0f} {unit}"
    return f"{max(seconds, 0):.0f} s"


def _join_with_and(items: Iterable[str]) -> str:
    *others, last = list(items) or [""]
    return f"{', '.join(others)} and {last}" if others else last
