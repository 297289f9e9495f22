"""Choose which of a file's named arrays holds the spectra."""

import re

from ossmf.errors import InputError
from ossmf.files.inference import channels
from ossmf.files.inference.from_names import is_axis_name
from ossmf.files.inference.from_numbers import is_counter, is_monotonic
from ossmf.files.read_options import ReadOptions, spell_option

from .variable import Variable

# An array that is this many times larger than any other is taken to be the spectra.
DOMINANT_SIZE_RATIO = 3
# A larger array than this is not examined as an axis or as coordinates.
MAX_VECTOR_SIZE = 2**22
_PREVIEW_NAME = re.compile(r"preview|thumbnail|(?<![a-z])(photo|rgb)(?![a-z])", re.IGNORECASE)
_IMAGE_NAME = re.compile(
    r"image|img|camera|optical|video|visible|picture|overview|snapshot|bright.?field", re.IGNORECASE
)

Variables = dict[str, Variable]


def choose_spectra_array(variables: Variables, options: ReadOptions, notes: list[str]) -> tuple[str, str | None]:
    """Return the name of the array of spectra, and the name of its channel if it is one of several channels."""
    arrays = dict(sorted((item for item in variables.items() if item[1].is_real), key=lambda item: -item[1].size))
    listing = ", ".join(
        f"{name} ({' x '.join(map(str, variable.shape))})" for name, variable in list(arrays.items())[:12]
    )
    if not arrays:
        raise InputError("it holds no array of real numbers")
    if (wanted := options.variable) is not None and list(arrays) != [""]:
        if (name := wanted.strip("/")) in arrays or (name := wanted.replace(".", "/")) in arrays:
            return name, None
        raise InputError(f"{spell_option('variable', wanted)} names no array of real numbers; there are {listing}")
    pictures = _pictures(arrays)
    ranked = _candidates({name: variable for name, variable in arrays.items() if name not in pictures})
    if not ranked:
        if pictures:
            raise InputError(f"it holds only pictures: {listing}. To read one anyway, give {spell_option('variable')}")
        ranked = list(arrays)
    if channel := _choose_channel(ranked, arrays, options, notes):
        return channel, _leaf(channel)
    if len(ranked) > 1:
        largest, second = (arrays[name].size for name in ranked[:2])
        if "Y" in ranked and DOMINANT_SIZE_RATIO * arrays["Y"].size > largest:
            ranked.insert(0, "Y")
        elif largest < DOMINANT_SIZE_RATIO * second:
            raise InputError(
                f"several arrays could be the spectra: {listing}. Choose one with {spell_option('variable')}"
            )
    if len(ranked) > 1 or pictures:
        notes.append(
            f"The spectra were taken from {ranked[0]!r}, among {listing}; {spell_option('variable')} picks another."
        )
    return ranked[0], None


def _leaf(name: str) -> str:
    """Return the last part of a name that is a path."""
    return name.rpartition("/")[2]


def _multidimensional(arrays: Variables) -> list[str]:
    """Return the names of the arrays of two or more dimensions, apart from the coordinates."""
    return [name for name, variable in arrays.items() if variable.rank > 1 and name != "coords"]


def _candidates(arrays: Variables) -> list[str]:
    """Return the names of the tables and cubes, or failing those, of the vectors that are not named like an axis."""
    return _multidimensional(arrays) or [
        name for name, variable in arrays.items() if variable.size > 1 and not is_axis_name(name)
    ]


def _pictures(arrays: Variables) -> set[str]:
    """Return the names of the arrays that are pictures.

    A grey picture has the shape of a table, so only its name and a better candidate can tell the two apart.
    """
    axis_lengths = {variable.size for name, variable in arrays.items() if _is_axis(name, variable)}
    fitting_an_axis = {
        name
        for name, variable in arrays.items()
        if axis_lengths.intersection(variable.shape) and not _is_axis(name, variable)
    }
    cubes = {name for name, variable in arrays.items() if variable.rank > 2 and not variable.is_coloured}
    tables = _multidimensional(arrays)
    pictures = set()
    for name in tables:
        variable = arrays[name]
        is_named = bool(_IMAGE_NAME.search(_leaf(name)))
        if name in fitting_an_axis or name in cubes:
            continue
        is_marked = (variable.is_picture or _PREVIEW_NAME.search(name)) and (len(tables) > 1 or fitting_an_axis)
        if is_marked or (is_named and (cubes or fitting_an_axis)) or (cubes & fitting_an_axis):
            pictures.add(name)
    return pictures


def _is_axis(name: str, variable: Variable) -> bool:
    if not (is_axis_name(_leaf(name)) and variable.rank == 1 and 4 < variable.size <= MAX_VECTOR_SIZE):
        return False
    vector = variable.vector()
    return is_monotonic(vector) and not is_counter(vector)


def _choose_channel(ranked: list[str], arrays: Variables, options: ReadOptions, notes: list[str]) -> str | None:
    """Return the name of the channel to read, if the largest array is one of several channels, or else None.

    Channels are named like dark, reference, raw and result. Names of one or two letters mean other things.
    """
    group = ranked[0].rpartition("/")[0]
    channel_arrays = [
        name
        for name in arrays
        if name.rpartition("/")[0] == group and len(_leaf(name)) > 2 and channels.role_of(_leaf(name))
    ]
    names = list(map(_leaf, channel_arrays))
    if ranked[0] not in channel_arrays or not channels.are_channels(names):
        return None
    if options.channel is not None:
        name = channel_arrays[channels.index_by_name(options.channel, names)]
    else:
        # A smaller result may be a mean, or a library.
        measured = [name for name in channel_arrays if not channels.is_auxiliary(_leaf(name))]
        full_size = [name for name in measured if arrays[name].shape == arrays[measured[0]].shape]
        name = full_size[channels.preferred_index(list(map(_leaf, full_size)), flat=[False] * len(full_size)) or 0]
        # It may be a target's spectrum, beside an image of its background.
        if arrays[name].rank < arrays[ranked[0]].rank:
            return None
    notes += channels.choice_notes(_leaf(name), names)
    return name
