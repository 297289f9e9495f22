"""Algorithm 1 of Kouakou et al. (2025), line by line in plain NumPy."""

import numpy as np


def in_simplex(Q, y, eps1, eps2):
    return (Q @ y).min() + eps1 >= 0 and abs(1 - (Q @ y).sum()) <= eps2


def near_facet(Q, y, eps1, eps2, eta):
    return in_simplex(Q, y, eps1, eps2) and (Q @ y).min() <= eta


def iterate(y, Q, V, mvcu, eps1, eps2, eta, d):
    """One iteration: the new Q and the new list of relevant observations V."""
    if not in_simplex(Q, y, eps1, eps2):
        Q = mvcu(np.array([*V, y]), Q)
        V = [v for v in [*V, y] if not in_simplex(Q, v, eps1, eps2) or near_facet(Q, v, eps1, eps2, eta)]
    elif near_facet(Q, y, eps1, eps2, eta):
        F = [v for v in V if near_facet(Q, v, eps1, eps2, eta) and (Q @ v).argmin() == (Q @ y).argmin()]
        if min((np.linalg.norm(Q @ (y - v)) for v in F), default=np.inf) >= d:
            V = [*V, y]
    return Q, V
