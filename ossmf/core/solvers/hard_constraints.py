"""What the solvers with hard constraints share: no point may lie outside their simplex."""

import numpy as np

from ossmf.core.arrays import Array

SUPPORTS = 8  # of each facet, for each component


def enclose(points: Array, unmixing: Array) -> Array:
    """The simplex with each facet pushed out, parallel to itself, until no point lies beyond it."""
    push = np.maximum(-(unmixing @ points.T).min(axis=1), 0)
    if not np.isfinite(push).all():
        raise ArithmeticError("the points or the starting simplex are not finite")
    grown = np.array(unmixing, dtype=float)
    grown[:, -1] += push
    return np.asarray(grown / (1 + push.sum()))


def enclosing_cost(points: Array, unmixing: Array) -> float:
    """The log-volume after `enclose`, so that a simplex gains nothing by leaving points outside."""
    return float(-np.linalg.slogdet(enclose(points, unmixing))[1])


def supports(points: Array, unmixing: Array) -> Array:
    """Which points are among the nearest to some facet.

    A hard facet rests on the far tail of the noise, so hardly any point is within eta of it. Were only those
    kept, the simplex could turn and shrink around a handful: the collapse of Kouakou et al.'s Fig. 1.
    """
    chosen = np.zeros(len(points), bool)
    chosen[np.argsort(unmixing @ points.T)[:, : SUPPORTS * len(unmixing)]] = True
    return chosen
