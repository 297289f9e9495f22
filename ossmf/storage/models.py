"""From the model's classes to the schema's records, and back."""

from typing import Any, BinaryIO, TypeVar

import msgspec
import numpy as np

from ossmf.compatibility.saved_models import MODEL_MIGRATIONS
from ossmf.compatibility.settings import from_storage
from ossmf.core.online.methods import METHODS
from ossmf.core.online.model import Model
from ossmf.core.preprocessing.poisson_scaling import PoissonScaled
from ossmf.core.preprocessing.selector import PreprocessingSelector
from ossmf.core.preprocessing.steps import Preprocessing
from ossmf.core.preprocessing.sum_normalization import SumNormalization
from ossmf.core.refinement.refined_components import RefinedComponents
from ossmf.core.screening.finite_only import FiniteOnlyScreen
from ossmf.core.screening.screen import Screen
from ossmf.core.screening.stage import ScreeningStage
from ossmf.core.simplex.relevant_set import RelevantSet
from ossmf.core.simplex.tracker import SimplexTracker
from ossmf.core.stream.blocks import PendingBlock
from ossmf.core.stream.forgetting import Forgetting
from ossmf.core.stream.job_schedule import RefinementSchedule, SolveSchedule
from ossmf.core.stream.uniform_sample import UniformSample
from ossmf.core.subspace.component_count import ComponentCount
from ossmf.core.subspace.frame import Frame
from ossmf.core.subspace.incremental_pca import Subspace
from ossmf.core.unmixing.cleaning import SpectrumCleaner
from ossmf.errors import InputError

from . import schema
from .container import Format

MODEL = Format("ossmf-model", schema.Model, MODEL_MIGRATIONS)
CLEANER = Format("ossmf-intake", schema.SpectrumCleaner)

_Kind = TypeVar("_Kind")


def write_model(model: Model, file: BinaryIO) -> None:
    gate = model.screening
    record = schema.Model(
        settings=model.settings.as_stored(),
        screening=schema.ScreeningStage(
            screen=_screen_record(gate.screen),
            held_spectra=gate.held_spectra,
            fault_counts=gate.fault_counts,
            held_sources=gate.held_sources,
        ),
        sum_normalization=_as(schema.SumNormalization, model.sum_normalization),
        preprocessing_selector=_as(schema.PreprocessingSelector, model.preprocessing_selector),
        subspace=_as(schema.Subspace, model.subspace),
        unexplained=model.component_count.n_unexplained,
        simplex=_as(schema.SimplexTracker, model.tracker),
        refinement=_as(schema.Refinement, model.refiner),
        block=_as(schema.PendingBlock, model.block),
        last_read_components=model.last_read_components,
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
    tracker = SimplexTracker(
        settings=settings,
        policy=method.policy,
        relevant=_as(RelevantSet, simplex.relevant),
        schedule=_as(SolveSchedule, simplex.schedule),
        position=simplex.position,
        frame=_as(Frame, simplex.frame) if simplex.frame else None,
        restart_frame=_as(Frame, simplex.restart_frame) if simplex.restart_frame else None,
        vertices=simplex.vertices,
        unmixing=simplex.unmixing,
        is_capped=simplex.is_capped,
        n_solves=simplex.n_solves,
        failure=simplex.failure,
    )
    refiner = method.refiner(settings)(
        sample=_sample(refinement.sample) if refinement.sample else UniformSample.empty(bands),
        schedule=_as(RefinementSchedule, refinement.schedule),
        refined=_as(RefinedComponents, refinement.refined) if refinement.refined else None,
        refined_from=refinement.refined_from,
        failure=refinement.failure,
    )
    stored = record.preprocessing_selector
    selector = PreprocessingSelector(
        candidates=tuple(method.candidate_preprocessings(settings, bands)),
        preprocessing=_as(Preprocessing, stored.preprocessing),
        poisson_scaled=_as(PoissonScaled, stored.poisson_scaled) if stored.poisson_scaled else None,
        reviewed_at=stored.reviewed_at,
        reviewed_residual=stored.reviewed_residual,
    )
    held_sources = screening.held_sources or [0] * sum(map(len, screening.held_spectra))
    gate = ScreeningStage(
        _screen(screening.screen, bands),
        held_spectra=screening.held_spectra,
        fault_counts=screening.fault_counts,
        held_sources=held_sources,
    )
    block = record.block
    sources = block.sources or [np.zeros(len(part), np.int64) for part in block.parts]
    return Model(
        settings=settings,
        screening=gate,
        sum_normalization=_as(SumNormalization, record.sum_normalization),
        preprocessing_selector=selector,
        subspace=_as(Subspace, record.subspace),
        component_count=ComponentCount(is_auto=settings.n_components == "auto", n_unexplained=record.unexplained),
        tracker=tracker,
        refiner=refiner,
        forgetting=Forgetting(
            settings.memory, oldest_position=record.forgetting.oldest_position, n_dropped=record.forgetting.n_dropped
        ),
        block=PendingBlock(block.parts, scales=block.scales, sources=sources),
        instruments=record.instruments,
        columns=record.columns,
        last_read_components=record.last_read_components,
        n_seen=record.n_seen,
        checksum=record.checksum,
    )


def write_cleaner(cleaner: SpectrumCleaner, file: BinaryIO) -> None:
    CLEANER.write(
        schema.SpectrumCleaner(
            normalize=cleaner.sum_normalization.divided_by_sum, screen=_screen_record(cleaner.screen)
        ),
        file,
    )


def read_cleaner(file: BinaryIO, source: str, bands: int) -> SpectrumCleaner:
    record = CLEANER.read(file, source)
    return SpectrumCleaner(_screen(record.screen, bands), SumNormalization(record.normalize))


def _sample(record: schema.UniformSample) -> UniformSample:
    sources = np.zeros(len(record.positions), np.int64) if record.sources is None else record.sources
    return _as(UniformSample, msgspec.structs.replace(record, sources=sources))


def _screen_record(screen: Screen | FiniteOnlyScreen) -> schema.Screen | None:
    return _as(schema.Screen, screen) if isinstance(screen, Screen) else None


def _screen(record: schema.Screen | None, bands: int) -> Screen | FiniteOnlyScreen:
    return _as(Screen, record) if record else FiniteOnlyScreen(bands)


def _as(kind: type[_Kind], source: object) -> _Kind:
    """For a record and a class whose fields happen to have the same names. Arrays are shared."""

    def same_array(_: type, array: Any) -> Any:
        return array

    try:
        return msgspec.convert(source, kind, from_attributes=True, dec_hook=same_array)
    except msgspec.ValidationError as error:
        raise InputError(f"the saved model holds a value that this ossmf does not know: {error}") from None
