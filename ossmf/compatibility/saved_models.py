"""The migrations that take a saved model or a checkpoint from each format version to the next.

A step works on the header's plain state, in which arrays are names. It uses nothing of the model's classes or of
the schema, which both move on.
"""

from collections.abc import Callable
from typing import Any

State = dict[str, Any]


def _pick(state: State, *names: str) -> State:
    return {name: state[name] for name in names}


def _with_probes(frame: State | None) -> State | None:
    return frame and {**frame, "probes": frame["basis"]}


def _group_by_stage(old: State) -> State:
    """Convert version 1, which has most fields at the top, no preprocessing, and a shift of -1 for a change of K."""
    intake, tracker = old["intake"], old["tracker"]
    solves = _pick(tracker, "unsolved", "due", "framed_at", "warming", "warm_until")
    refinements = {
        **_pick(old, "refined_at", "polished_at", "tried_at", "polish"),
        "paused_at": old["caught_up_at"],
        "shift": max(old["shift"], 0.0),
        "outdated": old["shift"] < 0,
    }
    return {
        **_pick(old, "subspace", "unexplained", "shown", "n_seen", "checksum"),
        "settings": tracker["settings"],
        "screening": {**_pick(intake, "screen", "counts"), "held": old["held"]},
        "brightness": {"normalize": intake["normalize"], "usual_sum": old["usual_scale"]},
        "conditioning": {"treatment": {}, "evened": None, "reviewed_at": 0, "reviewed_misfit": 0.0},
        "simplex": {
            **_pick(tracker, "relevant", "position", "vertices", "unmixing", "capped"),
            "frame": _with_probes(tracker["frame"]),
            "chosen_in": _with_probes(old["chosen_in"]),
            "n_solves": old["n_solves"],
            "schedule": solves,
            "failure": old["solve_failure"],
        },
        "refinement": {
            **_pick(old, "sample", "refined", "refined_from"),
            "schedule": refinements,
            "failure": old["refinement_failure"],
        },
        "block": {"parts": old["block"], "scales": old["scales"]},
    }


MODEL_MIGRATIONS: tuple[Callable[[State], State], ...] = (_group_by_stage,)
