"""Spectra whose labels show that they are not samples: the channels of one measurement, or a second axis."""

from dataclasses import replace

import numpy as np

from ossmf.files.read_options import ReadOptions
from ossmf.files.sources import noted, only
from ossmf.files.spectra import Source

from . import channels
from .from_names import names_further_axis
from .from_numbers import is_flat, is_monotonic, is_second_axis

MOST_CHANNELS = 8


def of_one_channel(source: Source, choices: ReadOptions) -> Source:
    """Labels such as "target" and "background" name classes too, so it takes three roles, each of one spectrum."""
    if source.channel or not source.labels or source.count > MOST_CHANNELS:
        return source
    names = [label.rpartition(":")[2].strip() for label in source.labels]  # as in "Export: dark spectrum"
    roles = [channels.role(name) for name in names]
    if None in roles or len(set(roles)) < max(len(roles), 3) or not channels.are_channels(names):
        return source
    if choices.channel is not None:
        index: int | None = channels.named(choices.channel, names)
    else:
        index = channels.best(names, flat=list(map(is_flat, source.read(0, source.count))))
    if index is None:
        return source
    return noted(replace(only(source, index, index + 1), channel=names[index]), *channels.note(names[index], names))


def without_further_axes(source: Source) -> Source:
    """Of a table with its spectra in rows, whose first rows may give the axis again in other units."""
    while source.axis is not None and source.count > 1:
        first, *others = source.read(0, 9)
        label = source.labels[0] if source.labels else ""
        is_named = names_further_axis(label) and is_monotonic(first) and not is_monotonic(others[0])
        is_axis = is_named or (not label and is_second_axis(first, axis=source.axis, spectra=np.array(others)))
        if not is_axis:
            break
        which = label[:30] or f"from {first[0]:g} to {first[-1]:g}"
        source = noted(only(source, 1, source.count), f"One more row is an axis, and was left out: {which}.")
    return source
