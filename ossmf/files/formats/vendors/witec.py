"""Read WITec's projects (.wip) and data files (.wid), through witio."""

from pathlib import Path
from typing import Any

import numpy as np
import witio

from ossmf.errors import InputError
from ossmf.files.formats.cubes import cube_source
from ossmf.files.formats.named_arrays.choose_array import DOMINANT_SIZE_RATIO
from ossmf.files.inference import channels
from ossmf.files.inference.common_axis import concatenate_parts
from ossmf.files.read_options import ReadOptions, spell_option
from ossmf.files.spectra import Source


def read(path: Path, options: ReadOptions) -> Source:
    graphs = [graph for graph in witio.read(path).find("TDGraph") if _is_spectral(graph)]
    if not graphs:
        raise InputError("it is a WITec project with no spectra")
    names = [str(graph.caption) for graph in graphs]
    if options.variable is not None:
        if options.variable not in names:
            raise InputError(
                f"{spell_option('variable', options.variable)} names nothing; there are {channels.quote_names(names)}"
            )
        return _read_graph(graphs[names.index(options.variable)], [])
    counts = [_size(graph, "SizeX") * _size(graph, "SizeY") for graph in graphs]
    largest, *others = sorted(range(len(graphs)), key=lambda i: -counts[i])
    advice = f"{spell_option('variable')} picks one of {channels.quote_names(names)}"
    if not others or counts[largest] >= DOMINANT_SIZE_RATIO * counts[others[0]]:
        return _read_graph(graphs[largest], [f"Read {names[largest]!r}; {advice}."] if others else [])
    if counts[largest] > 1:
        raise InputError(f"it holds several scans: {advice}")
    try:
        return concatenate_parts(
            [_read_graph(graph, []) for graph in graphs], list(map(repr, names)), resample=options.resample
        )
    except InputError as error:
        raise InputError(f"{error}. Or {advice}") from None


def _size(graph: Any, name: str) -> int:
    return int(graph.payload[name].scalar())


def _is_spectral(graph: Any) -> bool:
    """Return whether the graph holds spectra. Cross sections, histograms and force curves are graphs too."""
    tag = graph.payload.find("XInterpretationID")
    interpretation = graph.project.find_by_id(tag.scalar()) if tag is not None else None
    return (
        _size(graph, "SizeGraph") > 1
        and interpretation is not None
        and interpretation.class_name == "TDSpectralInterpretation"
    )


def _read_graph(graph: Any, notes: list[str]) -> Source:
    # The cube's dimensions are (x, y, band).
    cube = graph.array()
    axis, unit = graph.x_axis()
    coords = np.column_stack([side.T.ravel() for side in graph.position_grid()])
    return cube_source(
        cube,
        (1, 0, 2),
        format="WITec project",
        axis=np.asarray(axis, float),
        axis_unit=str(unit),
        coords=coords,
        coord_names=("x", "y"),
        labels=[str(graph.caption)] if len(coords) == 1 else None,
        notes=notes,
    )
