"""What a folder of results is written from: a file, unmixed here, or a run in the broker's log."""

import io
from collections.abc import Callable
from typing import Any

from threadpoolctl import threadpool_limits

from ..client.requests import Requests
from ..core.intake import Intake
from ..core.model import Model
from ..core.result import Result
from ..core.settings import parse_settings
from ..errors import InputError
from ..files.spectra import Description, Source
from ..storage.models import read_intake
from ..wire import messages as m
from ..wire.settings import settings_of
from ..wire.update import with_assumptions
from .findings import Moment
from .folder import Subject

HISTORY_GROWTH, HISTORY_POINTS = 1.35, 14
_NOT_FOUND = ("stream", "run", "version", "time", "axis", "final", "checksum")


def of_file(name: str, source: Source, given: dict[str, Any], progress: Callable[[int], None]) -> Subject:
    settings = parse_settings(**given)
    if source.count < settings.least_components:
        held = "1 spectrum" if source.count == 1 else f"{source.count} spectra"
        raise InputError(
            f"{name} holds {held}, and {settings.least_components} components need at least as many. "
            "A folder or a glob of such files is read as one set"
        )
    model, history = Model.empty(settings, source.bands), []
    marks = sorted({int(source.count / HISTORY_GROWTH**i) for i in range(1, HISTORY_POINTS)} - {0})
    progress(0)
    with threadpool_limits(1):
        for spectra, _ in source.blocks():
            while marks and marks[0] <= model.n_seen + len(spectra):
                ahead = marks.pop(0) - model.n_seen
                model.consume(spectra[:ahead])
                spectra = spectra[ahead:]
                if (components := model.settled().components) is not None:
                    history.append(Moment(model.n_seen, components))
            model.consume(spectra)
            progress(model.n_seen)
        model.shown = None  # those looks must not decide the order, which is to be the library's
        result = Result.of(model.settled())
    if not len(result.components):
        raise InputError(f"{name} gives no components: {'; '.join(result.summary['warnings'])}")
    return Subject(name, about=source, settings=settings, result=result, history=history, blocks=source.blocks())


def of_run(requests: Requests, stream: str, run: int | None) -> tuple[Subject, int]:
    """The run as it stands, and its number."""
    record = requests.recall(stream, run)
    name, result = f"{stream}, run {record.run}", result_of(record)
    if result is None or record.update is None:
        why = "; ".join(record.update.warnings) if record.update else "no worker has reported on it yet"
        raise InputError(f"{name} has no components: {why}")
    count, notes = record.update.n_seen, []
    if not record.update.final:
        notes.append(f"The run is not finished; this is its state after {count} spectra.")
    if record.first:
        expired = (
            f"the first {min(record.first, count)} of the run's {count} spectra have expired from the broker's log"
        )
        result.summary["warnings"] = [*result.summary["warnings"], f"{expired}, so they have no abundances"]
    about = Description(axis=record.update.axis, coord_names=coord_names(record.n_coords), notes=notes)
    blocks = requests.spectra(stream, record.run, record.first, count)
    subject = Subject(
        name,
        about=about,
        settings=settings_of(record),
        result=result,
        history=history_of(record),
        blocks=blocks,
        first=record.first,
    )
    return subject, record.run


def result_of(record: m.Record) -> Result | None:
    update = record.update
    if update is None or record.relevant is None or not len(update.components):
        return None
    update, bands = with_assumptions(update, settings_of(record)), update.components.shape[1]
    if record.intake is None:  # until a run ends, each block of its spectra is screened by itself
        intake = Intake.empty(settings_of(record), bands)
    else:
        intake = read_intake(io.BytesIO(record.intake.data), f"the record of run {record.run}", bands)
    summary = {name: getattr(update, name) for name in update.__struct_fields__ if name not in _NOT_FOUND}
    return Result(summary, intake, record.relevant)


def history_of(record: m.Record) -> list[Moment]:
    return [Moment(update.n_seen, update.components) for update in record.history]


def coord_names(count: int) -> tuple[str, ...]:
    return ("coordinate",) if count == 1 else ("x", "y", "z", "c4", "c5", "c6", "c7", "c8")[:count]
