"""Climbing the noise-aware likelihood, by L-BFGS within bounds."""

from collections import deque
from collections.abc import Iterable

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from ossmf.core.arrays import Array

from .posterior import Evidence, Fit, Freedom, Problem, Shape, Step

MAX_STEPS, RETREATS, MEMORY = 40, 5, 8  # a fit takes about ten steps, and seldom retreats twice
ENOUGH = 1.0  # a promised gain in log-likelihood that no longer matters statistically
# With fewer points than this, such a gain is a visible move. Stopping short of it would let rounding pick the answer,
# so the climb goes on for longer.
MANY_POINTS = 1500
# In one step. Beyond these the quadratic model, which sees only the points now near a facet, says nothing.
LARGEST_TURN, LARGEST_LOG_ALPHA = 0.2, 1.0
MOST_SCALING = 3.0  # of the curvature, to match the last step. Far from the optimum it is out by about that much


def improve(evidence: Evidence, start: Fit, freedom: Freedom) -> Fit:
    """The nearest optimum."""
    k = len(start.unmixing)
    problem = Problem(evidence, start)
    lowest, highest = (bound.packed for bound in problem.bounds(freedom))

    def bounded(packed: Array) -> Shape:
        return Shape.unpacked(np.clip(packed, lowest, highest), k)

    at = problem.evaluate(problem.widened(start.unmixing), bounded(start.shape.packed))
    if at is None:
        raise ArithmeticError("the likelihood of the spectra is not finite")
    size = min(len(evidence.points) / MANY_POINTS, 1)
    enough, most_steps = ENOUGH * size**2, int(MAX_STEPS / max(size, 0.25))  # 160 steps converge any small set
    history: deque[tuple[Array, Array]] = deque(maxlen=MEMORY)
    curvature = _Curvature(problem.curvature(at))
    for taken in range(most_steps):
        if taken and taken % (1 + k // 6) == 0:  # it costs K^4 a point
            curvature = _Curvature(problem.curvature(at))
        shape, gradient, by_shape = at.fit.shape.packed, at.gradient.packed, at.gradient.shape.packed
        pinned = ((shape <= lowest) & (by_shape >= 0)) | ((shape >= highest) & (by_shape <= 0))
        direction = _direction(gradient, curvature, free=np.r_[np.ones(k * k, bool), ~pinned], history=history)
        if -direction @ gradient / 2 < enough:
            break
        step = Step.unpacked(direction, k)  # views, which shrink with `direction`
        direction /= max(
            1, np.abs(step.turn).max() / LARGEST_TURN, np.abs(step.shape.log_alpha).max() / LARGEST_LOG_ALPHA
        )
        for _ in range(RETREATS):
            unmixing = at.fit.unmixing + (step.turn - step.turn.mean(axis=0)) @ at.fit.unmixing
            trial = problem.evaluate(unmixing, bounded(shape + step.shape.packed))
            if trial is not None and trial.fit.cost < at.fit.cost:
                moved = np.r_[step.turn.ravel(), trial.fit.shape.packed - shape]
                history.append((moved, trial.gradient.packed - gradient))
                at = trial
                break
            direction /= 3
        else:
            if not history:
                break
            history.clear()
    return at.fit


class _Curvature:
    """Factored once for as long as the same parameters are free, since that costs K^6."""

    def __init__(self, matrix: Array) -> None:
        self._matrix, self._free = matrix, np.zeros(0, bool)

    def solve(self, free: Array, right: Array) -> Array:
        if not np.array_equal(free, self._free):
            self._free, self._factor = free, cho_factor(self._matrix[free][:, free], check_finite=False)
        return np.asarray(cho_solve(self._factor, right, check_finite=False))


def _direction(gradient: Array, curvature: _Curvature, free: Array, history: Iterable[tuple[Array, Array]]) -> Array:
    """L-BFGS's two loops over the `free` parameters.

    Its first guess is `curvature`, which takes a tenth of the steps that a library's scaled identity does.
    """
    pairs = [(s[free], y[free]) for s, y in history if s[free] @ y[free] > 0]
    rest, shares = gradient[free], []
    for s, y in reversed(pairs):
        shares.append(s @ rest / (s @ y))
        rest = rest - shares[-1] * y
    rest = curvature.solve(free, rest)
    if pairs:
        s, y = pairs[-1]
        rest *= np.clip(s @ y / (y @ curvature.solve(free, y)), 1 / MOST_SCALING, MOST_SCALING)
    for (s, y), share in zip(pairs, reversed(shares), strict=True):
        rest = rest + (share - y @ rest / (s @ y)) * s
    step = np.zeros(len(gradient))
    step[free] = -rest
    return step
