"""Choose among the channels of a measurement: dark, reference, raw, and the results that were computed from them."""

import functools
import re
import unicodedata
from collections.abc import Sequence

from ossmf.errors import InputError
from ossmf.files.read_options import spell_option

# More columns than this are samples, whatever their names.
MAX_CHANNEL_COLUMNS = 40

# These are the roles that a channel can have, the most preferred first. A name must match a pattern in full, apart from
# a unit, a number such as #1, and the filler words below.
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
_AUXILIARY_ROLES = ("reference", "dark")
_FILLER_WORDS = {"counts", "data", "intensity", "signal", "spectrum"}
# A near-field microscope gives amplitudes and phases of several harmonics, of which none is preferred.
_HARMONIC = re.compile(r"[om]\d[ap]")
_UNIT = re.compile(r"\[.*?\]|\((?!ref|target|tgt).*?\)|#\s*\d+", re.IGNORECASE)


def bare_name(name: str) -> str:
    """Return the name in lower case, without its unit, number and punctuation."""
    return " ".join(re.findall(r"[^\W_]+", _UNIT.sub(" ", name[:200]).lower()))


@functools.lru_cache(1024)
def role_of(name: str) -> str | None:
    """Return the key of `_ROLES` that the name matches, or None."""
    unaccented = "".join(
        character for character in unicodedata.normalize("NFD", name[:200]) if not unicodedata.combining(character)
    )
    spelled = re.sub(r"^\W*%\s*([TR])\W*$|^\W*([TR])\W*%\W*$", r"percent \1\2", unaccented)
    words = bare_name(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", spelled)).split()
    key_words = " ".join([word for word in words if word not in _FILLER_WORDS] or words[-1:])
    return next((role_name for role_name, pattern in _ROLES.items() if re.fullmatch(pattern, key_words)), None)


def is_auxiliary(name: str) -> bool:
    """Return whether the name is that of a dark or a reference spectrum."""
    return role_of(name) in _AUXILIARY_ROLES


def _channel_key(name: str) -> tuple[str, bool]:
    """Return a key that one channel of several samples shares, but that tells a fraction from a percentage."""
    return bare_name(name).rstrip("0123456789 "), bool(re.search(r"(^|[^\d\s])\s*%", name))


def are_channels(names: Sequence[str]) -> bool:
    """Return whether columns of these names are the steps of one measurement, rather than separate samples."""
    if are_harmonics(names):
        return True
    distinct = list(dict.fromkeys(names))
    # Channels repeat in a fixed cycle, whereas the names of classes repeat in any order.
    if list(names) != distinct * (len(names) // max(len(distinct), 1)):
        return False
    roles = [role_of(name) for name in names]
    distinct_roles = set(filter(None, roles))
    if distinct_roles == {"ratio"}:
        return None not in roles and len(set(map(_channel_key, names))) > 1
    has_several_steps = len(distinct_roles) > 1 and bool(distinct_roles.difference(_AUXILIARY_ROLES))
    # Single letters name samples too, so they need more evidence.
    if any(len(bare_name(name)) == 1 and "%" not in name for name in names):
        return has_several_steps and None not in roles and len(distinct_roles) > 2 and "dark" in distinct_roles
    return has_several_steps and roles.count(None) <= (len(names) / 2 if len(distinct_roles) > 2 else 0)


def are_harmonics(names: Sequence[str]) -> bool:
    """Return whether most of the names are those of a near-field microscope's amplitudes and phases."""
    return sum(bool(_HARMONIC.fullmatch(bare_name(name))) for name in names) > max(len(names) / 2, 1)


def samples_beside_dark(names: Sequence[str]) -> list[int]:
    """Return the indices of the samples, if the names include both a dark and a reference, or else none."""
    words = {word for name in names if is_auxiliary(name) for word in bare_name(name).split()}
    # The word "reference" is required, since "dark" and "white" may be samples of chocolate.
    has_both = "dark" in words and not words.isdisjoint(("ref", "reference"))
    return [i for i, name in enumerate(names) if not is_auxiliary(name)] if has_both else []


def ambiguous_channel_error(names: Sequence[str]) -> InputError:
    return InputError(
        f"it has several columns of values: choose one of {quote_names(names)} with {spell_option('channel')}"
    )


def preferred_index(names: Sequence[str], *, flat: Sequence[bool]) -> int | None:
    """Return the index of the most processed channel, and prefer those that are not flat.

    A ratio is left out if its reference is flat, since that reference was never taken. The result is None if no channel
    has a usable role.
    """
    roles = [role_of(name) for name in names]
    lacks_reference = any(is_flat for role_name, is_flat in zip(roles, flat, strict=True) if role_name == "reference")
    preference = [
        role_name
        for role_name in _ROLES
        if role_name not in _AUXILIARY_ROLES and not (role_name == "ratio" and lacks_reference)
    ]
    usable = [i for i, role_name in enumerate(roles) if role_name in preference]
    return min(usable, key=lambda i: (flat[i], preference.index(roles[i] or "")), default=None)


def index_by_name(wanted: str, names: Sequence[str]) -> int:
    """Return the index of the first channel with the wanted name, whatever its case and unit.

    Failing that, a part of a name will do if it fits only one channel, as "dark" fits "Dark spectrum".
    """
    for is_same in (lambda name: name.strip() == wanted.strip(), lambda name: bare_name(name) == bare_name(wanted)):
        if matches := [i for i, name in enumerate(names) if is_same(name)]:
            return matches[0]
    same_role = [name for name in dict.fromkeys(names) if role_of(name) and role_of(name) == role_of(wanted)]
    containing = [name for name in same_role if bare_name(wanted) in bare_name(name)]
    if len(containing) == 1:
        return names.index(containing[0])
    raise InputError(f"{spell_option('channel', wanted)} names no channel; there are {quote_names(names)}")


def indices_of_same_channel(index: int, names: Sequence[str]) -> list[int]:
    """Return the indices of the channel at `index` in every sample."""
    # "target 1" and "target 2" are the same channel, but "s1" and "s2" are not.
    is_numbered = role_of(names[index]) is not None
    key = _channel_key if is_numbered else bare_name
    return [i for i, name in enumerate(names) if key(name) == key(names[index])]


def quote_names(names: Sequence[str]) -> str:
    """Quote the first few distinct names for a message."""
    distinct = list(dict.fromkeys(names))
    max_shown = 16 if sum(map(len, distinct[:16])) < 400 else 4
    return ", ".join(repr(name[:120]) for name in distinct[:max_shown]) + ", ..." * (len(distinct) > max_shown)


def choice_notes(chosen: str, names: Sequence[str]) -> list[str]:
    """Return a note that names the chosen channel and the others, or no note if there are no others."""
    others = [name for name in names if name != chosen]
    if not others:
        return []
    return [f"Read the channel {chosen!r}; {spell_option('channel')} picks one of {quote_names(others)}."]
