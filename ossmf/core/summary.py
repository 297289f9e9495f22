"""A model's state as users see it: the fields of an update."""

from typing import Any

import numpy as np

from .arrays import Array
from .model import Model
from .subspace.dimension import brightness_varies

LASTING = 12  # spectra that must show a residual before it is flagged


def summarise(model: Model) -> dict[str, Any]:
    subspace, k, flags = model.subspace, model.tracker.k, _flags(model)
    rejected = model.gate.by_reason(rejected=True)
    return {
        "components": np.zeros((0, model.bands)) if model.components is None else model.components,
        "n_seen": model.n_seen,
        "n_rejected": sum(rejected.values()),
        "n_relevant": len(model.tracker.relevant),
        "n_solves": model.tracker.n_solves,
        "refinement": model.refiner.refined.regime if model.refiner.refined else "none",
        "noise": float(np.sqrt(subspace.noise_variance(max(subspace.above_noise(), k - 1)))),
        "explained": subspace.explained(k - 1),
        "rejected": rejected,
        "repaired": model.gate.by_reason(rejected=False),
        "n_dead_bands": model.gate.screen.dead_bands,
        "flags": list(flags),
        "warnings": [sentence for sentence in flags.values() if sentence],
    }


def relevant_abundances(model: Model) -> Array:
    """(m, K): where the relevant spectra lie in the simplex of the components. At most about a thousand."""
    frame, components = model.tracker.frame, model.components
    if frame is None or components is None or len(components) != model.tracker.k:
        return np.zeros((0, 0 if components is None else len(components)), np.float32)
    points = model.tracker.relevant.points
    return np.asarray(points[:: len(points) // 1100 + 1] @ np.linalg.pinv(frame.points(components)), np.float32)


def _flags(model: Model) -> dict[str, str]:
    """What to know before trusting the components: a code for programs, and a sentence for people."""
    subspace, k, found = model.subspace, model.tracker.k, {}
    rejected = model.gate.by_reason(rejected=True)
    usable = model.n_seen - sum(rejected.values())
    if model.failure:
        found["solve_failed"] = f"the latest solve failed ({model.failure}); these are the last good components"
    if model.tracker.frame is None:
        found["too_little_variety"] = f"the {usable} usable spectra so far show too little variety for {k} components"
    elif (clear := subspace.above_noise(k - 1) + 1) < k:
        found["weak_components"] = f"only {clear} of the {k} components stand above the noise so far"
    if count := rejected.get("set_aside"):
        found["set_aside"] = (
            f"{count} spectra were set aside, because they made a worker fail or could not be read back"
        )
    if usable < 0.8 * model.n_seen:
        reasons = ", ".join(f"{count} {reason.replace('_', ' ')}" for reason, count in rejected.items())
        found["many_rejected"] = f"{model.n_seen - usable} of {model.n_seen} spectra were rejected: {reasons}"
    if model.dimension.unexplained >= LASTING:
        found["unexplained_residual"] = (
            f"{k} components leave structure unexplained: there may be another substance, so try one more"
        )
    auto = model.settings.n_components == "auto"  # which spends a component on the brightness
    if model.settings.normalize is not True and k - auto > 1 and brightness_varies(subspace, k - auto):
        found["brightness_varies"] = "the spectra's brightness seems to vary: try normalize=True (--normalize)"
    if model.tracker.capped:
        found["relevant_set_capped"] = ""
    return found
