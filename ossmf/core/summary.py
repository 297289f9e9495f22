"""A model's state as users see it: the fields of an update."""

from dataclasses import replace
from typing import Any

import numpy as np

from .advice import flags
from .arrays import Array
from .conditioning.treatment import Treatment
from .model import Model
from .screening.screen import Screen

TALLIES = "n_seen", "n_rejected", "n_empty", "rejected", "repaired"


def summarise(model: Model) -> dict[str, Any]:
    subspace, k, refined = model.subspace, model.tracker.k, model.refiner.refined
    components = np.zeros((0, model.bands)) if model.components is None else model.components
    treatment = refined.treatment if refined else model.conditioner.treatment
    tallies = tallies_of(model, treatment)
    directions = model.view.measured.above_noise()  # of signal: uneven noise must not pass for any
    known = refined is not None and refined.uncertainty is not None
    found = flags(model, tallies["rejected"], usable=model.n_seen - tallies["n_empty"] - tallies["n_rejected"])
    counts = treatment.counts or model.settings.counts is True
    return {
        "components": components,
        "names": [*model.settings.known_names, *[""] * len(components)][: len(components)],
        **tallies,
        "n_relevant": len(model.tracker.relevant),
        "n_solves": model.tracker.n_solves,
        "refinement": refined.regime if refined else "none",
        "assumptions": {
            "normalize": treatment.cone or model.brightness.normalize,
            "baseline": treatment.has_baseline,
            "counts": counts,
        },
        "baseline_degree": treatment.degree,
        "divided_by_sum": model.brightness.normalize,
        "band_variances": _band_variances(model, components) if counts and len(components) else None,
        "uncertainty": refined.uncertainty if refined and known else np.full(len(components), np.nan),
        "noise": float(np.sqrt(subspace.noise_variance(max(directions, k - 1)))),
        "explained": model.view.explained(k) if subspace.count else 0.0,
        "n_dead_bands": model.gate.screen.dead_bands,
        "flags": list(found),
        "warnings": [sentence for sentence in found.values() if sentence],
    }


def tallies_of(model: Model, treatment: Treatment) -> dict[str, Any]:
    rejected = model.gate.by_reason(rejected=True)
    # Where brightness varies, a spectrum with nothing in it is no fault.
    empty = rejected.pop("dark", 0) if treatment.cone and not model.brightness.normalize else 0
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
