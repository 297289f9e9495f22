"""Work out a model's `Summary` and its `Result`."""

from dataclasses import replace
from typing import TypedDict

import numpy as np

from ossmf.core.arrays import Array
from ossmf.core.preprocessing.steps import Preprocessing
from ossmf.core.refinement.estimators.without_fit import EnclosingSimplex
from ossmf.core.screening.screen import Screen
from ossmf.core.summary import Summary
from ossmf.core.unmixing.result import Result

from .model import Model
from .warnings import flags


class Tallies(TypedDict):
    """The fields of a summary that count spectra. They are cheap to bring up to date."""

    n_seen: int
    n_rejected: int
    n_empty: int
    rejected: dict[str, int]
    repaired: dict[str, int]


def result_of_model(model: Model) -> Result:
    return Result(summarise(model), model.intake, relevant_abundances(model))


def summarise(model: Model) -> Summary:
    subspace, k, refined = model.subspace, model.tracker.k, model.refiner.refined
    components = np.zeros((0, model.bands)) if model.components is None else model.components
    preprocessing = refined.preprocessing if refined else model.conditioner.preprocessing
    tallies = tallies_of(model, preprocessing)
    directions = model.view.measured.above_noise()  # of signal: uneven noise must not pass for any
    uncertainty = refined.uncertainty if refined else None
    found = flags(model, tallies["rejected"], usable=model.n_seen - tallies["n_empty"] - tallies["n_rejected"])
    counts = preprocessing.counts or model.settings.counts is True
    return Summary(
        components=components,
        names=[*model.settings.known_names, *[""] * len(components)][: len(components)],
        **tallies,
        n_relevant=len(model.tracker.relevant),
        n_solves=model.tracker.n_solves,
        refinement=refined.estimator_label if refined else EnclosingSimplex.label,
        assumptions={
            "normalize": preprocessing.cone or model.brightness.normalize,
            "baseline": preprocessing.has_baseline,
            "counts": counts,
        },
        baseline_degree=preprocessing.degree,
        divided_by_sum=model.brightness.normalize,
        band_variances=_band_variances(model, components) if counts and len(components) else None,
        uncertainty=np.full(len(components), np.nan) if uncertainty is None else uncertainty,
        noise=float(np.sqrt(subspace.noise_variance(max(directions, k - 1)))),
        explained=model.view.explained(k) if subspace.count else 0.0,
        n_dead_bands=model.gate.screen.dead_bands,
        flags=list(found),
        warnings=[sentence for sentence in found.values() if sentence],
    )


def tallies_of(model: Model, preprocessing: Preprocessing) -> Tallies:
    rejected = model.gate.by_reason(rejected=True)
    # Where brightness varies, a spectrum with nothing in it is no fault.
    empty = rejected.pop("dark", 0) if preprocessing.cone and not model.brightness.normalize else 0
    return {
        "n_seen": model.n_seen,
        "n_rejected": sum(rejected.values()),
        "n_empty": empty,
        "rejected": rejected,
        "repaired": model.gate.by_reason(rejected=False),
    }


def _band_variances(model: Model, components: Array) -> Array:
    screen = model.gate.screen
    return screen.counting_noise(screen.typical if isinstance(screen, Screen) and screen.ready else components.mean(0))


def relevant_abundances(model: Model) -> Array:
    """(m, K): where the relevant spectra lie in the simplex of the components. At most about a thousand."""
    frame, components = model.tracker.frame, model.components
    is_quantifying = model.settings.n_known == model.settings.n_components
    if frame is None or components is None or len(components) != model.tracker.k or is_quantifying:
        return np.zeros((0, 0 if components is None else len(components)), np.float32)
    points = model.tracker.relevant.points
    vertices = replace(frame, least_size=1e-9).points(components)
    return np.asarray(points[:: len(points) // 1100 + 1] @ np.linalg.pinv(vertices), np.float32)
