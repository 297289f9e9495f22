"""Leave out the rows whose labels show that they are not samples, but channels of a measurement or further axes."""

from dataclasses import replace

import numpy as np

from ossmf.files.read_options import ReadOptions
from ossmf.files.source_operations import select_spectra, with_notes
from ossmf.files.spectra import Source

from . import channels
from .from_names import is_further_axis_name
from .from_numbers import is_flat, is_monotonic, is_second_axis

MAX_CHANNEL_ROWS = 8


def select_channel_by_label(source: Source, options: ReadOptions) -> Source:
    """Return one channel if the spectra are the channels of one measurement, or else the source as it is.

    Labels such as "target" and "background" name classes too, so it takes three roles, each with one spectrum.
    """
    if source.channel or not source.labels or source.count > MAX_CHANNEL_ROWS:
        return source
    # A title may stand before the name, as in "Export: dark spectrum".
    names = [label.rpartition(":")[2].strip() for label in source.labels]
    roles = [channels.role_of(name) for name in names]
    if None in roles or len(set(roles)) < max(len(roles), 3) or not channels.are_channels(names):
        return source
    if options.channel is not None:
        index: int | None = channels.index_by_name(options.channel, names)
    else:
        index = channels.preferred_index(names, flat=list(map(is_flat, source.read(0, source.count))))
    if index is None:
        return source
    return with_notes(
        replace(select_spectra(source, index, index + 1), channel=names[index]),
        *channels.choice_notes(names[index], names),
    )


def drop_further_axes(source: Source) -> Source:
    """Leave out the first rows of a table with spectra in rows, if they repeat the axis in other units."""
    while source.axis is not None and source.count > 1:
        first, *others = source.read(0, 9)
        label = source.labels[0] if source.labels else ""
        is_named = is_further_axis_name(label) and is_monotonic(first) and not is_monotonic(others[0])
        is_axis = is_named or (not label and is_second_axis(first, axis=source.axis, spectra=np.array(others)))
        if not is_axis:
            break
        row_name = label[:30] or f"from {first[0]:g} to {first[-1]:g}"
        source = with_notes(
            select_spectra(source, 1, source.count), f"One more row is an axis, and was left out: {row_name}."
        )
    return source
