"""Spectra that follow one path in time, as those of a reaction do.

No density describes a curve, and the smallest simplex around one cuts off its ends. But a reaction starts from one
substance and runs to another, and each step sets off along an edge. So the ends are vertices, and the rest of the
simplex is the smallest that then encloses the path.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import NonlinearConstraint, minimize

from ossmf.core.arrays import Array
from ossmf.core.refinement.observations import Rows

FEWEST_POINTS, MOST_COMPONENTS = 20, 6  # a path with more bends than that is a scan's
# On a path, a point is about as near its predecessor as noise allows; this is a tenth of the spread, squared.
MOST_JUMP = 0.01
MOST_JITTER = 0.25  # of the noise's variance against the spread's: beyond that, any cloud passes for a path
# In units of the spread, times the root of K-1. Reactions are 5 to 8 long, and a raster scan wanders on.
LONGEST = 12.0
NODES = 70  # along a path that long, which leaves each tangent right to a degree or two
# A path that begins and ends this dim is a chromatogram's. It runs along the facets for long enough to be fitted.
ELUTING = 0.35
SETTLED = 0.01  # the share of the path that is covered in the last tenth of the time, once a reaction has ended
SLOWING = 0.95  # of one tenth's step against the one before; nearer 1, the sum of the rest is anyone's guess
SLOWER = 0.78  # as a reaction of first order is once a third has reacted; sorted mixtures are within a tenth of 1
SLACK = 1.5  # deviations by which a node may lie outside


@dataclass(frozen=True)
class Curve:
    nodes: Array  # (m, K): points along it, each the mean of a stretch
    counts: Array  # (m,): of the points behind each node
    settled: bool  # it has come to rest at its end

    def wandering(self, vertices: Array) -> float:
        """How far any abundance travels along the path, beyond rising and falling once, as a share of its range."""
        abundances = self.nodes @ np.linalg.inv(vertices)
        once = 2 * abundances.max(axis=0) - abundances[0] - abundances[-1]
        return float(((np.abs(np.diff(abundances, axis=0)).sum(axis=0) - once) / np.ptp(abundances, axis=0)).max())

    def simplex(self, start: Array, noise: Array) -> Array | None:
        """The vertices, with the path's start first and its end second. `start` is an unmixing matrix."""
        k = len(start)
        if k == 2:
            return np.asarray(self.nodes[[0, -1]])
        others = np.linalg.inv(start).T
        for end in self.nodes[[0, -1]]:
            others = np.delete(others, np.linalg.norm(others - end, axis=1).argmin(), axis=0)

        def vertices(free: Array) -> Array:
            return np.vstack([self.nodes[[0, -1]], np.column_stack([free.reshape(k - 2, k - 1), np.ones(k - 2)])])

        def room(free: Array) -> Array:
            unmixing = np.linalg.inv(vertices(free)).T
            variances = np.outer(
                1 / self.counts + 1 / self.counts[[0, -1]].min(), np.diag(unmixing @ noise @ unmixing.T)
            )
            return np.asarray(self.nodes @ unmixing.T + SLACK * np.sqrt(variances) + 1e-4)[1:-1].ravel()

        def log_volume(free: Array) -> float:
            return float(np.linalg.slogdet(vertices(free))[1])

        try:
            enlarged = 1.5 * others[:, :-1].ravel()
            found = minimize(log_volume, enlarged, constraints=NonlinearConstraint(room, 0, np.inf), method="SLSQP")
        except np.linalg.LinAlgError:
            return None
        return vertices(found.x) if found.success else None


def find_curve(rows: Rows, noise: Array) -> Curve | None:
    """The path that the points follow, if they do. `noise` is their covariance."""
    rows = rows[np.flatnonzero(rows.positions >= 0)]
    rows = rows[np.argsort(rows.positions)]
    points = rows.points
    n, k = points.shape
    if n < FEWEST_POINTS or k > MOST_COMPONENTS:
        return None
    if max(rows.sizes[0], rows.sizes[-1]) < ELUTING * rows.sizes.max():
        return None
    if k == 2 and not _slows_down(points):  # any spectra of two substances lie on a path, once they are sorted
        return None
    jitter = float(np.trace(noise[:-1, :-1]))
    if jitter > MOST_JITTER * (k - 1):
        return None
    if (
        np.median((np.diff(points, axis=0) ** 2).sum(axis=1))
        > (MOST_JUMP * (k - 1)) * max(1, 100 / n) ** 2 + 4 * jitter
    ):
        return None
    longest = LONGEST * np.sqrt(k - 1)
    if (stretches := _stretches(points, step=longest / NODES, jitter=jitter)) is None:
        return None
    nodes = np.array([stretch.mean(axis=0) for stretch in stretches])
    length = np.linalg.norm(np.diff(nodes, axis=0), axis=1).sum()
    if len(nodes) <= 2 * k or length > longest or np.linalg.norm(nodes[-1] - nodes[0]) < length / (2 * k):
        return None
    nodes[0], nodes[-1] = _first(stretches[0]), _first(stretches[-1][::-1])
    counts = np.array([len(stretch) for stretch in stretches])
    tenth = n // 10
    last_steps = np.diff(points[-3 * tenth :].reshape(3, tenth, k).mean(axis=1), axis=0)
    before, last = np.linalg.norm(last_steps, axis=1)
    if last < SETTLED * length:
        return Curve(nodes, counts=counts, settled=True)
    if last < SLOWING * before:  # the steps shrink geometrically, as in a reaction of first order, so sum the rest
        end = points[-tenth:].mean(axis=0) + last_steps[1] * last / (before - last)
        nodes, counts = np.vstack([nodes, end]), np.r_[counts, 1]
    return Curve(nodes, counts=counts, settled=False)


def _slows_down(points: Array) -> bool:
    """Whether the path covers clearly less towards its end than at its start."""
    first, second, _, fourth, fifth = (part.mean(axis=0) for part in np.array_split(points, 5))
    return bool(np.linalg.norm(fifth - fourth) < SLOWER * np.linalg.norm(second - first))


def _stretches(points: Array, step: float, jitter: float) -> list[Array] | None:
    """Runs of points over which the path moves by about `step`. None if there are far too many."""
    group = int(np.clip(25 * jitter / step**2, 1, len(points) // FEWEST_POINTS))  # whose mean is good to a fifth of it
    means = (
        np.array(
            [part.mean(axis=0) for part in np.array_split(points, np.arange(group, len(points) - group + 1, group))]
        )
        if group > 1
        else points
    )
    starts = [0]
    while (beyond := np.flatnonzero(np.linalg.norm(means[starts[-1] :] - means[starts[-1]], axis=1) > step)).size:
        starts.append(starts[-1] + int(beyond[0]))
        if len(starts) > 2 * NODES:
            return None
    return np.split(points, group * np.array(starts[1:], int))


def _first(stretch: Array) -> Array:
    """Where the path was at the first point, by a parabola through the stretch."""
    if len(stretch) < 6:
        return np.asarray(stretch[0])
    return np.asarray(np.polynomial.polynomial.polyfit(np.linspace(0, 1, len(stretch)), stretch, 2)[0])
