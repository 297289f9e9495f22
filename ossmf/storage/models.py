"""From the model's classes to the schema's records, and back."""

from typing import Any, BinaryIO, TypeVar

import msgspec
import numpy as np

from ..core.blocks import Block
from ..core.conditioning.brightness import Brightness
from ..core.conditioning.conditioner import Conditioner
from ..core.conditioning.counting import Evened
from ..core.conditioning.treatment import Treatment
from ..core.forgetting import Forgetting
from ..core.intake import Intake
from ..core.methods import METHODS
from ..core.model import Model
from ..core.refinement.estimate import Refined
from ..core.refinement.sample import Sample
from ..core.schedule import RefinementSchedule, SolveSchedule
from ..core.screening.finite import FiniteOnly
from ..core.screening.gate import Gate
from ..core.screening.screen import Screen
from ..core.settings import as_plain, stored_settings
from ..core.simplex.relevant import RelevantSet
from ..core.simplex.tracker import Tracker
from ..core.subspace.dimension import Dimension
from ..core.subspace.frame import Frame
from ..core.subspace.pca import Subspace
from ..errors import InputError
from . import schema
from .archive import Format
from .migrations import MODEL_MIGRATIONS

MODEL = Format("ossmf-model", schema.Model, MODEL_MIGRATIONS)
INTAKE = Format("ossmf-intake", schema.Intake)

_Kind = TypeVar("_Kind")


def write_model(model: Model, file: BinaryIO) -> None:
    gate = model.gate
    record = schema.Model(
        settings=as_plain(model.settings),
        screening=schema.Screening(
            screen=_screen_record(gate.screen), held=gate.held, counts=gate.counts, sources=gate.sources
        ),
        brightness=_as(schema.Brightness, model.brightness),
        conditioning=_as(schema.Conditioning, model.conditioner),
        subspace=_as(schema.Subspace, model.subspace),
        unexplained=model.dimension.unexplained,
        simplex=_as(schema.Simplex, model.tracker),
        refinement=_as(schema.Refinement, model.refiner),
        block=_as(schema.Block, model.block),
        shown=model.shown,
        n_seen=model.n_seen,
        checksum=model.checksum,
        forgetting=_as(schema.Forgetting, model.forgetting),
        instruments=model.instruments,
        columns=model.columns,
    )
    MODEL.write(record, file)


def read_model(file: BinaryIO, source: str) -> Model:
    record = MODEL.read(file, source)
    settings, bands = stored_settings(record.settings), len(record.subspace.mean)
    method, screening, simplex, refinement = (
        METHODS[settings.method],
        record.screening,
        record.simplex,
        record.refinement,
    )
    tracker = Tracker(
        settings=settings,
        policy=method.policy,
        relevant=_as(RelevantSet, simplex.relevant),
        schedule=_as(SolveSchedule, simplex.schedule),
        position=simplex.position,
        frame=_as(Frame, simplex.frame) if simplex.frame else None,
        chosen_in=_as(Frame, simplex.chosen_in) if simplex.chosen_in else None,
        vertices=simplex.vertices,
        unmixing=simplex.unmixing,
        capped=simplex.capped,
        n_solves=simplex.n_solves,
        failure=simplex.failure,
    )
    refiner = method.refiner(settings)(
        sample=_sample(refinement.sample) if refinement.sample else Sample.empty(bands),
        schedule=_as(RefinementSchedule, refinement.schedule),
        refined=_as(Refined, refinement.refined) if refinement.refined else None,
        refined_from=refinement.refined_from,
        failure=refinement.failure,
    )
    conditioning = record.conditioning
    conditioner = Conditioner(
        allowed=tuple(method.treatments(settings, bands)),
        treatment=_as(Treatment, conditioning.treatment),
        evened=_as(Evened, conditioning.evened) if conditioning.evened else None,
        reviewed_at=conditioning.reviewed_at,
        reviewed_misfit=conditioning.reviewed_misfit,
    )
    held_sources = screening.sources or [0] * sum(map(len, screening.held))
    gate = Gate(_screen(screening.screen, bands), held=screening.held, counts=screening.counts, sources=held_sources)
    block = record.block
    sources = block.sources or [np.zeros(len(part), np.int64) for part in block.parts]
    return Model(
        settings=settings,
        gate=gate,
        brightness=_as(Brightness, record.brightness),
        conditioner=conditioner,
        subspace=_as(Subspace, record.subspace),
        dimension=Dimension(auto=settings.n_components == "auto", unexplained=record.unexplained),
        tracker=tracker,
        refiner=refiner,
        forgetting=Forgetting(settings.memory, oldest=record.forgetting.oldest, missing=record.forgetting.missing),
        block=Block(block.parts, scales=block.scales, sources=sources),
        instruments=record.instruments,
        columns=record.columns,
        shown=record.shown,
        n_seen=record.n_seen,
        checksum=record.checksum,
    )


def write_intake(intake: Intake, file: BinaryIO) -> None:
    INTAKE.write(schema.Intake(normalize=intake.brightness.normalize, screen=_screen_record(intake.screen)), file)


def read_intake(file: BinaryIO, source: str, bands: int) -> Intake:
    record = INTAKE.read(file, source)
    return Intake(_screen(record.screen, bands), Brightness(record.normalize))


def _sample(record: schema.Sample) -> Sample:
    sources = np.zeros(len(record.positions), np.int64) if record.sources is None else record.sources
    return _as(Sample, msgspec.structs.replace(record, sources=sources))


def _screen_record(screen: Screen | FiniteOnly) -> schema.Screen | None:
    return _as(schema.Screen, screen) if isinstance(screen, Screen) else None


def _screen(record: schema.Screen | None, bands: int) -> Screen | FiniteOnly:
    return _as(Screen, record) if record else FiniteOnly(bands)


def _as(kind: type[_Kind], source: object) -> _Kind:
    """For a record and a class whose fields happen to have the same names. Arrays are shared."""

    def same_array(_: type, array: Any) -> Any:
        return array

    try:
        return msgspec.convert(source, kind, from_attributes=True, dec_hook=same_array)
    except msgspec.ValidationError as error:
        raise InputError(f"the saved model holds a value that this ossmf does not know: {error}") from None
