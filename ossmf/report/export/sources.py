"""What a folder of results is written from: a file, unmixed here, or a run in the broker's log."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import msgspec
from threadpoolctl import threadpool_limits

from ossmf.compatibility.older_brokers import settings_of
from ossmf.core.online.model import Model
from ossmf.core.online.summarising import result_of_model
from ossmf.core.settings.known_spectra import known_settings
from ossmf.core.settings.validation import parse_settings
from ossmf.core.unmixing.result import Result
from ossmf.errors import InputError
from ossmf.files.spectra import Description, Source
from ossmf.report.content.convergence import History, marks
from ossmf.report.content.findings import Moment
from ossmf.storage.results import intake_of, result_of
from ossmf.wire import messages as m
from ossmf.wire.run_description import Origin

from .results_folder import Subject

if TYPE_CHECKING:
    from ossmf.client.requests import Requests


def of_file(name: str, source: Source, given: dict[str, Any], progress: Callable[[int], None]) -> Subject:
    settings = parse_settings(**given | known_settings(given.get("known"), source.axis))
    if source.count < settings.least_components and settings.n_known != settings.n_components:
        held = "1 spectrum" if source.count == 1 else f"{source.count} spectra"
        raise InputError(
            f"{name} holds {held}, and {settings.least_components} components need at least as many. "
            "A folder or a glob of such files is read as one set"
        )
    model, due = Model.empty(settings, source.bands), marks(source.count)
    progress(0)
    with threadpool_limits(1), History() as history:
        for spectra, _ in source.blocks():
            while due and due[0] <= model.n_seen + len(spectra):
                ahead = due.pop(0) - model.n_seen
                model.consume(spectra[:ahead])
                spectra = spectra[ahead:]
                history.look(model)
            model.consume(spectra)
            progress(model.n_seen)
        model.shown = None  # those looks must not decide the order, which is to be the library's
        result = result_of_model(model.settled())
        moments = history.moments()
    if not len(result.components):
        raise InputError(f"{name} gives no components: {'; '.join(result.summary.warnings)}")
    return Subject(
        name,
        about=source,
        settings=settings,
        result=result,
        history=moments,
        blocks=_labelled(source),
        history_is_exact=True,
    )


def _labelled(source: Source) -> Iterator[m.Logged]:
    first = 0
    for spectra, coords in source.blocks():
        yield m.Logged(
            spectra, coords, None if source.labels is None else list(source.labels[first : first + len(spectra)])
        )
        first += len(spectra)


def of_run(requests: "Requests", stream: str, record: m.Record) -> Subject:
    """The run as it stood when it was recalled."""
    name, result = f"{stream}, run {record.run}", result_in(record)
    if result is None or record.update is None:
        why = "; ".join(record.update.warnings) if record.update else "no worker has reported on it yet"
        raise InputError(f"{name} has no components: {why}")
    count, about = record.update.n_seen, description_of(record)
    if not record.update.final:
        about = replace(
            about, notes=[*about.notes, f"The run is not finished; this is its state after {count} spectra."]
        )
    if record.first:
        expired = (
            f"the first {min(record.first, count)} of the run's {count} spectra have expired from the broker's log"
        )
        warnings = [*result.summary.warnings, f"{expired}, so they have no abundances"]
        result = replace(result, summary=msgspec.structs.replace(result.summary, warnings=warnings))
    return Subject(
        name,
        about=about,
        settings=settings_of(record),
        result=result,
        history=history_of(record),
        blocks=requests.spectra(stream, record.run, record.first, count),
        first=record.first,
        metadata=record.about.metadata,
    )


def result_in(record: m.Record) -> Result | None:
    update = record.update
    if update is None or record.relevant is None or not len(update.components):
        return None
    intake = intake_of(record.intake, settings_of(record), update.components.shape[1])
    return result_of(update, settings_of(record), intake, record.relevant)


def description_of(record: m.Record) -> Description:
    """Labels and coordinates come with the spectra; empty labels here say that there are some."""
    about, origin, update = record.about, record.about.origin or Origin(name=""), record.update
    notes = [*([f"It was published from {origin.name}."] if origin.name else []), *origin.notes]
    if original := record.info and record.info.redo_of:
        bands = " from {:g} to {:g}".format(*original.band_range) if original.band_range else ""
        notes.append(f"It is a redo of run {original.run} of {original.stream!r}{bands}.")
    is_whole = update and origin.grid and min(origin.grid) > 0 and math.prod(origin.grid) == update.n_seen
    is_whole = is_whole and not (record.first or (original and original.first))
    return Description(
        format=origin.format,
        axis=update.axis if update else record.axis,
        axis_unit=about.axis_unit,
        coord_names=(*about.coord_names, *_plain_names(record.n_coords)[len(about.coord_names) :])[: record.n_coords],
        labels=() if record.labelled else None,
        grid=origin.grid if is_whole else None,
        envi=origin.envi,
        notes=notes,
    )


def history_of(record: m.Record) -> list[Moment]:
    return [Moment(update.n_seen, update.components) for update in record.history]


def _plain_names(count: int) -> tuple[str, ...]:
    return ("coordinate",) if count == 1 else ("x", "y", "z", "c4", "c5", "c6", "c7", "c8")[:count]
