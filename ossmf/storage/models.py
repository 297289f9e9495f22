"""From the model's classes to the schema's records, and back."""

from typing import Any, BinaryIO, TypeVar

import msgspec
import numpy as np

from ossmf.compatibility.saved_models import MODEL_MIGRATIONS
from ossmf.compatibility.settings import from_storage
from ossmf.core.online.methods import METHODS
from ossmf.core.online.model import Model
from ossmf.core.preprocessing.poisson_scaling import PoissonScaled
from ossmf.core.preprocessing.selector import Conditioner
from ossmf.core.preprocessing.steps import Preprocessing
from ossmf.core.preprocessing.sum_normalization import Brightness
from ossmf.core.refinement.estimate import Refined
from ossmf.core.screening.finite_only import FiniteOnly
from ossmf.core.screening.screen import Screen
from ossmf.core.screening.stage import Gate
from ossmf.core.simplex.relevant_set import RelevantSet
from ossmf.core.simplex.tracker import Tracker
from ossmf.core.stream.blocks import Block
from ossmf.core.stream.forgetting import Forgetting
from ossmf.core.stream.job_schedule import RefinementSchedule, SolveSchedule
from ossmf.core.stream.uniform_sample import Sample
from ossmf.core.subspace.component_count import Dimension
from ossmf.core.subspace.frame import Frame
from ossmf.core.subspace.incremental_pca import Subspace
from ossmf.core.unmixing.intake import Intake
from ossmf.errors import InputError

from . import schema
from .container import Format

MODEL = Format("ossmf-model", schema.Model, MODEL_MIGRATIONS)
INTAKE = Format("ossmf-intake", schema.Intake)

_Kind = TypeVar("_Kind")


def write_model(model: Model, file: BinaryIO) -> None:
    gate = model.gate
    record = schema.Model(
        settings=model.settings.as_stored(),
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
    settings, bands = from_storage(record.settings), len(record.subspace.mean)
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
        preprocessing=_as(Preprocessing, conditioning.preprocessing),
        evened=_as(PoissonScaled, conditioning.evened) if conditioning.evened else None,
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
