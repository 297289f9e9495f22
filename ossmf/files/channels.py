"""Choosing among the channels of a file: dark, reference, raw, and what was worked out from those."""

import re
from collections.abc import Sequence

from ..errors import InputError
from .choices import option

# In the order in which they are taken. A name must be all of one of these, apart from a unit and a number such as #1.
_ROLES = {
    "ratio": r"(percent |relative )?(refl(ect(ance|ion|ivity)?)?|trans(m(ittance|ission)?)?|abs(orbance|orption)?|tr)",
    "result": r"processed|p|result|(abs(olute)? )?(irradiance|radiance|irrad)|absoluteirradiance\w*",
    "corrected": r"dark ?subtracted|(scope )?corrected( for dark)?|scope minus dark",
    "raw": r"raw( ?data| counts| intensity)?|sample|scope|s|(\w+ )*(target|tgt)( \w+)?",
    "reference": r"(white |light )?ref(erence)?( data| spectrum)?|white|r|(rad|irrad|irr|dn|norm dn|raw counts) ref",
    "dark": r"dark( data| spectrum| current)?|d|background|bkg",
}
_HARMONIC = re.compile(r"[om]\d[ap]")  # amplitudes and phases of a near-field microscope, of which none comes first
_UNIT = re.compile(r"\[.*?\]|\((?!ref|target|tgt).*?\)|#\s*\d+", re.IGNORECASE)


def plain(name: str) -> str:
    """Without its unit, number and punctuation."""
    return " ".join(re.findall(r"[^\W_]+", _UNIT.sub(" ", name).lower()))


def role(name: str) -> str | None:
    return next((role for role, names in _ROLES.items() if re.fullmatch(names, plain(name))), None)


def are_channels(names: Sequence[str]) -> bool:
    """Whether columns of these names are steps of one measurement, and not as many samples."""
    if are_harmonics(names):
        return True
    roles = [role(name) for name in names]
    found = set(filter(None, roles))
    if found == {"ratio"}:
        return None not in roles and len(set(map(plain, names))) > 1
    is_telling = len(found) > 1 and bool(found - {"reference", "dark"})
    if any(len(plain(name)) == 1 for name in names):  # single letters name samples too
        return is_telling and None not in roles and len(found) > 2
    return is_telling and roles.count(None) <= (len(names) / 2 if len(found) > 2 else 0)


def are_harmonics(names: Sequence[str]) -> bool:
    return sum(bool(_HARMONIC.fullmatch(plain(name))) for name in names) > max(len(names) / 2, 1)


def undecided(names: Sequence[str]) -> InputError:
    return InputError(f"it has several columns of values: choose one of {listed(names)} with {option('channel')}")


def best(names: Sequence[str], *, flat: Sequence[bool]) -> int | None:
    """The furthest processed of those that hold anything. A ratio to a reference that was never taken does not."""
    roles = [role(name) for name in names]
    lacks_reference = any(is_flat for one, is_flat in zip(roles, flat, strict=True) if one == "reference")
    order = [one for one in _ROLES if one not in ("reference", "dark") and not (one == "ratio" and lacks_reference)]
    usable = [i for i, one in enumerate(roles) if one in order]
    return min(usable, key=lambda i: (flat[i], order.index(roles[i] or "")), default=None)


def named(wanted: str, names: Sequence[str]) -> int:
    """The first channel of that name, whatever its case and unit."""
    for same in (lambda name: name.strip() == wanted.strip(), lambda name: plain(name) == plain(wanted)):
        if found := [i for i, name in enumerate(names) if same(name)]:
            return found[0]
    raise InputError(f"{option('channel', wanted)} names no channel; there are {listed(names)}")


def listed(names: Sequence[str]) -> str:
    distinct = list(dict.fromkeys(names))
    most = 16 if sum(map(len, distinct[:16])) < 400 else 4
    return ", ".join(repr(name[:120]) for name in distinct[:most]) + ", ..." * (len(distinct) > most)


def note(chosen: str, names: Sequence[str]) -> list[str]:
    others = [name for name in names if name != chosen]
    return [f"Read the channel {chosen!r}; {option('channel')} picks one of {listed(others)}."] if others else []
