"""Find how a table lays out its spectra, and hand it to the reader of that layout."""

from dataclasses import replace

from ossmf.errors import InputError
from ossmf.files.inference import channels
from ossmf.files.inference.from_labels import drop_further_axes
from ossmf.files.inference.from_numbers import is_counter
from ossmf.files.read_options import ReadOptions, spell_option
from ossmf.files.spectra import Source

from .axis_repair import repair_axis_column
from .header import LabelledTable
from .long_form import from_long_form
from .orientation import decide_orientation, find_axis_column
from .spectra_in_columns import from_columns, from_pairs
from .spectra_in_rows import from_rows


def extract_spectra(table: LabelledTable, options: ReadOptions, notes: list[str]) -> Source:
    """Return the table's spectra, whether they are in long form, in pairs of columns, in columns or in rows."""
    orientation: str | None = options.orientation or ("rows" if options.coord_columns else None)
    if orientation in (None, "long") and (source := from_long_form(table, options, is_required=orientation == "long")):
        return replace(source, notes=[*notes, *source.notes])
    if orientation == "long":
        raise InputError("long form needs a column for the axis and one for the values")
    if orientation != "rows" and options.has_axis is not False:
        may_have_pairs = orientation or table.header_numbers is None or is_counter(table.header_numbers)
        if may_have_pairs and (source := from_pairs(table, options, notes)):
            return source
        table = repair_axis_column(table, notes)
    axis_index = None if options.has_axis is False else find_axis_column(table)
    if orientation is None:
        names = [table.column_name(i) for i in range(table.numbers.shape[1])]
        if axis_index is None and len(names) <= channels.MAX_CHANNEL_COLUMNS and channels.are_channels(names):
            raise InputError(f"its columns are channels ({channels.quote_names(names)}), and none is a spectral axis")
        orientation = decide_orientation(table, axis_index)
        if min(table.numbers.shape) > 2:
            other_option = spell_option("orientation", "columns" if orientation == "rows" else "rows")
            notes.append(f"Each {orientation[:-1]} was taken as a spectrum; otherwise give {other_option}.")
    if orientation == "rows":
        return drop_further_axes(from_rows(table, options, notes))
    return from_columns(table, 0 if options.has_axis and axis_index is None else axis_index, options, notes)
