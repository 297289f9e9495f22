"""WITec's projects (.wip) and data files (.wid), through witio."""

from pathlib import Path
from typing import Any

import numpy as np
import witio

from ossmf.errors import InputError
from ossmf.files.formats.cubes import cube_source
from ossmf.files.formats.named_arrays.choose_array import DOMINANT
from ossmf.files.inference import channels
from ossmf.files.inference.common_axis import concatenated
from ossmf.files.read_options import ReadOptions, option
from ossmf.files.spectra import Source


def read(path: Path, choices: ReadOptions) -> Source:
    graphs = [graph for graph in witio.read(path).find("TDGraph") if _is_spectral(graph)]
    if not graphs:
        raise InputError("it is a WITec project with no spectra")
    names = [str(graph.caption) for graph in graphs]
    if choices.variable is not None:
        if choices.variable not in names:
            raise InputError(
                f"{option('variable', choices.variable)} names nothing; there are {channels.listed(names)}"
            )
        return _source(graphs[names.index(choices.variable)], [])
    counts = [_size(graph, "SizeX") * _size(graph, "SizeY") for graph in graphs]
    largest, *others = sorted(range(len(graphs)), key=lambda i: -counts[i])
    choice = f"{option('variable')} picks one of {channels.listed(names)}"
    if not others or counts[largest] >= DOMINANT * counts[others[0]]:
        return _source(graphs[largest], [f"Read {names[largest]!r}; {choice}."] if others else [])
    if counts[largest] > 1:
        raise InputError(f"it holds several scans: {choice}")
    try:
        return concatenated([_source(graph, []) for graph in graphs], list(map(repr, names)), resample=choices.resample)
    except InputError as error:
        raise InputError(f"{error}. Or {choice}") from None


def _size(graph: Any, name: str) -> int:
    return int(graph.payload[name].scalar())


def _is_spectral(graph: Any) -> bool:
    """Cross sections, histograms and force curves are graphs too."""
    tag = graph.payload.find("XInterpretationID")
    meaning = graph.project.find_by_id(tag.scalar()) if tag is not None else None
    return _size(graph, "SizeGraph") > 1 and meaning is not None and meaning.class_name == "TDSpectralInterpretation"


def _source(graph: Any, notes: list[str]) -> Source:
    cube, (axis, unit) = graph.array(), graph.x_axis()  # (x, y, band)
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
