"""Functions for the solvers with hard constraints, which let no point lie outside their simplex."""

import numpy as np

from ossmf.core.arrays import Array

NEAREST_POINTS_PER_COMPONENT = 8  # Each facet keeps K times this many of its nearest points.


def enclose(points: Array, unmixing: Array) -> Array:
    """Return the simplex with each facet pushed out, parallel to itself, until no point lies beyond it."""
    push = np.maximum(-(unmixing @ points.T).min(axis=1), 0)
    if not np.isfinite(push).all():
        raise ArithmeticError("the points or the starting simplex are not finite")
    grown = np.array(unmixing, dtype=float)
    grown[:, -1] += push
    return np.asarray(grown / (1 + push.sum()))


def enclosing_cost(points: Array, unmixing: Array) -> float:
    """Return the log-volume after `enclose`, so that a simplex gains nothing by leaving points outside."""
    return float(-np.linalg.slogdet(enclose(points, unmixing))[1])


def find_nearest_to_facets(points: Array, unmixing: Array) -> Array:
    """Mark the points that are among the nearest to some facet.

    A hard facet rests on the far tail of the noise, so hardly any point is within eta of it. Were only those
    kept, the simplex could turn and shrink around a handful. That is the collapse in Kouakou et al.'s Fig. 1.
    """
    is_nearest = np.zeros(len(points), bool)
    is_nearest[np.argsort(unmixing @ points.T)[:, : NEAREST_POINTS_PER_COMPONENT * len(unmixing)]] = True
    return is_nearest
