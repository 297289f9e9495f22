"""Which of a file's named arrays holds the spectra."""

import re

from ossmf.errors import InputError
from ossmf.files.inference import channels
from ossmf.files.inference.from_names import names_axis
from ossmf.files.inference.from_numbers import is_counter, is_monotonic
from ossmf.files.read_options import ReadOptions, option

from .variable import Variable

DOMINANT = 3  # an array this many times larger than any other is taken to be the spectra
LONGEST_VECTOR = 2**22
_PREVIEW = re.compile(r"preview|thumbnail|(?<![a-z])(photo|rgb)(?![a-z])", re.IGNORECASE)
_IMAGE = re.compile(r"image|img|camera|optical|video|visible|picture|overview|snapshot|bright.?field", re.IGNORECASE)

Arrays = dict[str, Variable]


def choose(variables: Arrays, choices: ReadOptions, notes: list[str]) -> tuple[str, str | None]:
    """Its name, and that of its channel if it is one."""
    real = dict(sorted((item for item in variables.items() if item[1].is_real), key=lambda item: -item[1].size))
    listed = ", ".join(f"{name} ({' x '.join(map(str, one.shape))})" for name, one in list(real.items())[:12])
    if not real:
        raise InputError("it holds no array of real numbers")
    if (wanted := choices.variable) is not None and list(real) != [""]:
        if (name := wanted.strip("/")) in real or (name := wanted.replace(".", "/")) in real:
            return name, None
        raise InputError(f"{option('variable', wanted)} names no array of real numbers; there are {listed}")
    pictures = _pictures(real)
    if not (ranked := _candidates({name: one for name, one in real.items() if name not in pictures})):
        if pictures:
            raise InputError(f"it holds only pictures: {listed}. To read one anyway, give {option('variable')}")
        ranked = list(real)
    if channel := _channel(ranked, real, choices, notes):
        return channel, _leaf(channel)
    if len(ranked) > 1:
        largest, second = (real[name].size for name in ranked[:2])
        if "Y" in ranked and DOMINANT * real["Y"].size > largest:
            ranked.insert(0, "Y")
        elif largest < DOMINANT * second:
            raise InputError(f"several arrays could be the spectra: {listed}. Choose one with {option('variable')}")
    if len(ranked) > 1 or pictures:
        notes.append(f"The spectra were taken from {ranked[0]!r}, among {listed}; {option('variable')} picks another.")
    return ranked[0], None


def _leaf(name: str) -> str:
    return name.rpartition("/")[2]


def _tables(real: Arrays) -> list[str]:
    return [name for name, one in real.items() if one.rank > 1 and name != "coords"]


def _candidates(real: Arrays) -> list[str]:
    return _tables(real) or [name for name, one in real.items() if one.size > 1 and not names_axis(name)]


def _pictures(real: Arrays) -> set[str]:
    """A grey picture has the shape of a table, so it takes its name and a better candidate to tell it from one."""
    lengths = {one.size for name, one in real.items() if _is_axis(name, one)}
    fitting = {name for name, one in real.items() if lengths.intersection(one.shape) and not _is_axis(name, one)}
    cubes = {name for name, one in real.items() if one.rank > 2 and not one.is_coloured}
    tables = _tables(real)
    found = set()
    for name in tables:
        one, is_named = real[name], bool(_IMAGE.search(_leaf(name)))
        if name in fitting or name in cubes:
            continue
        is_marked = (one.is_picture or _PREVIEW.search(name)) and (len(tables) > 1 or fitting)
        if is_marked or (is_named and (cubes or fitting)) or (cubes & fitting):
            found.add(name)
    return found


def _is_axis(name: str, one: Variable) -> bool:
    if not (names_axis(_leaf(name)) and one.rank == 1 and 4 < one.size <= LONGEST_VECTOR):
        return False
    return is_monotonic(vector := one.vector()) and not is_counter(vector)


def _channel(ranked: list[str], real: Arrays, choices: ReadOptions, notes: list[str]) -> str | None:
    """If the largest is one of several named like dark, reference, raw and result. Letters name other things."""
    group = ranked[0].rpartition("/")[0]
    named = [
        name
        for name in real
        if name.rpartition("/")[0] == group and len(_leaf(name)) > 2 and channels.role(_leaf(name))
    ]
    names = list(map(_leaf, named))
    if ranked[0] not in named or not channels.are_channels(names):
        return None
    if choices.channel is not None:
        name = named[channels.named(choices.channel, names)]
    else:
        # A smaller result may be a mean, or a library.
        measured = [name for name in named if not channels.is_auxiliary(_leaf(name))]
        whole = [name for name in measured if real[name].shape == real[measured[0]].shape]
        name = whole[channels.best(list(map(_leaf, whole)), flat=[False] * len(whole)) or 0]
        if real[name].rank < real[ranked[0]].rank:  # as a target's spectrum, beside an image of its background
            return None
    notes += channels.note(_leaf(name), names)
    return name
