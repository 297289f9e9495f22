"""Choosing among the channels of a file: dark, reference, raw, and what was worked out from those."""

import functools
import re
import unicodedata
from collections.abc import Sequence

from ossmf.errors import InputError
from ossmf.files.read_options import option

MOST = 40  # more columns than this are samples, whatever their names

# In the order in which they are taken. A name must be all of one of these, apart from a unit, a number such as #1,
# and words that say nothing.
_ROLES = {
    "ratio": r"(percent |relative )?(refl(ect(ance|ion|ivity|ancia)?|exion)?|trans(m(ittance|ission|itancia)?)?"
    r"|abs(orbance|orption|orbanz|orbancia)?|tr)|percent [tr]|[tr] percent|od|optical density|extinktion|ratio|tgt ref",
    "result": r"processed|p|result|(abs(olute)? ?)?(irradiance|radiance|irrad)|absoluteirradiance\w*",
    "corrected": r"(dark|background|baseline) ?(subtracted|corrected)|(scope )?corrected( for dark)?|scope minus dark",
    "signal": r"intensity|counts|signal|raman",
    "raw": r"raw|sample|scope|s|probe|echantillon|muestra|(\w+ )*(target|tgt)( \w+)?",
    "reference": r"(white |light )?ref(erence|erenz|erencia)?|white|r|(rad|irrad|irr|dn|norm dn|raw) ref",
    "dark": r"dark( current| ref(erence)?)?|d|background|bkg|dunkel|noir|oscuro",
}
_AUXILIARY = ("reference", "dark")
_IDLE_WORDS = {"counts", "data", "intensity", "signal", "spectrum"}
_HARMONIC = re.compile(r"[om]\d[ap]")  # amplitudes and phases of a near-field microscope, of which none comes first
_UNIT = re.compile(r"\[.*?\]|\((?!ref|target|tgt).*?\)|#\s*\d+", re.IGNORECASE)


def plain(name: str) -> str:
    """Without its unit, number and punctuation."""
    return " ".join(re.findall(r"[^\W_]+", _UNIT.sub(" ", name[:200]).lower()))


@functools.lru_cache(1024)
def role(name: str) -> str | None:
    unaccented = "".join(mark for mark in unicodedata.normalize("NFD", name[:200]) if not unicodedata.combining(mark))
    spelled = re.sub(r"^\W*%\s*([TR])\W*$|^\W*([TR])\W*%\W*$", r"percent \1\2", unaccented)
    words = plain(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", spelled)).split()
    telling = " ".join([word for word in words if word not in _IDLE_WORDS] or words[-1:])
    return next((role for role, names in _ROLES.items() if re.fullmatch(names, telling)), None)


def is_auxiliary(name: str) -> bool:
    return role(name) in _AUXILIARY


def _kind(name: str) -> tuple[str, bool]:
    """The same for one channel of several samples, and not for one quantity as a fraction and in percent."""
    return plain(name).rstrip("0123456789 "), bool(re.search(r"(^|[^\d\s])\s*%", name))


def are_channels(names: Sequence[str]) -> bool:
    """Whether columns of these names are steps of one measurement, and not as many samples."""
    if are_harmonics(names):
        return True
    distinct = list(dict.fromkeys(names))
    if list(names) != distinct * (len(names) // max(len(distinct), 1)):  # as the names of classes repeat
        return False
    roles = [role(name) for name in names]
    found = set(filter(None, roles))
    if found == {"ratio"}:
        return None not in roles and len(set(map(_kind, names))) > 1
    is_telling = len(found) > 1 and bool(found.difference(_AUXILIARY))
    if any(len(plain(name)) == 1 and "%" not in name for name in names):  # single letters name samples too
        return is_telling and None not in roles and len(found) > 2 and "dark" in found
    return is_telling and roles.count(None) <= (len(names) / 2 if len(found) > 2 else 0)


def are_harmonics(names: Sequence[str]) -> bool:
    return sum(bool(_HARMONIC.fullmatch(plain(name))) for name in names) > max(len(names) / 2, 1)


def samples_beside_dark(names: Sequence[str]) -> list[int]:
    """The others, if these are a dark spectrum, a reference and samples of any names."""
    words = {word for name in names if is_auxiliary(name) for word in plain(name).split()}
    has_both = "dark" in words and not words.isdisjoint(("ref", "reference"))  # dark and white may be chocolates
    return [i for i, name in enumerate(names) if not is_auxiliary(name)] if has_both else []


def undecided(names: Sequence[str]) -> InputError:
    return InputError(f"it has several columns of values: choose one of {listed(names)} with {option('channel')}")


def best(names: Sequence[str], *, flat: Sequence[bool]) -> int | None:
    """The furthest processed of those that hold anything. A ratio to a reference that was never taken does not."""
    roles = [role(name) for name in names]
    lacks_reference = any(is_flat for one, is_flat in zip(roles, flat, strict=True) if one == "reference")
    order = [one for one in _ROLES if one not in _AUXILIARY and not (one == "ratio" and lacks_reference)]
    usable = [i for i, one in enumerate(roles) if one in order]
    return min(usable, key=lambda i: (flat[i], order.index(roles[i] or "")), default=None)


def named(wanted: str, names: Sequence[str]) -> int:
    """The first channel of that name, whatever its case and unit; or else as "dark" names "Dark spectrum"."""
    for same in (lambda name: name.strip() == wanted.strip(), lambda name: plain(name) == plain(wanted)):
        if found := [i for i, name in enumerate(names) if same(name)]:
            return found[0]
    kin = [name for name in dict.fromkeys(names) if role(name) and role(name) == role(wanted)]
    holding = [name for name in kin if plain(wanted) in plain(name)]
    if len(holding) == 1:
        return names.index(holding[0])
    raise InputError(f"{option('channel', wanted)} names no channel; there are {listed(names)}")


def alike(index: int, names: Sequence[str]) -> list[int]:
    """That channel, of every sample."""
    is_numbered = role(names[index]) is not None  # "target 1" goes with "target 2", but "s1" not with "s2"
    same = _kind if is_numbered else plain
    return [i for i, name in enumerate(names) if same(name) == same(names[index])]


def listed(names: Sequence[str]) -> str:
    distinct = list(dict.fromkeys(names))
    most = 16 if sum(map(len, distinct[:16])) < 400 else 4
    return ", ".join(repr(name[:120]) for name in distinct[:most]) + ", ..." * (len(distinct) > most)


def note(chosen: str, names: Sequence[str]) -> list[str]:
    others = [name for name in names if name != chosen]
    return [f"Read the channel {chosen!r}; {option('channel')} picks one of {listed(others)}."] if others else []
