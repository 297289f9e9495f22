"""Spans of spectra, as orthonormal rows, and what they predict for bands that are left out."""

import numpy as np

from ossmf.core.arrays import Array


def span_of(spectra: Array) -> Array:
    """Up to a third as many directions as there are bands, so that a spectrum can still fail to lie in them."""
    _, strengths, directions = np.linalg.svd(spectra, full_matrices=False)
    return np.asarray(directions[: min((strengths > 1e-13 * strengths[0]).sum(), spectra.shape[1] // 3)])


def inflation(span: Array, gaps: Array) -> Array:
    """By what factor the error of `predicted` widens the noise in each of the gaps."""
    return np.asarray(np.sqrt(1 + np.abs(np.einsum("ib,ib->b", span, _mapping(span, gaps)))))


def predicted(spectrum: Array, gaps: Array, span: Array) -> Array:
    """The spectrum, or block of them, in `span` (orthonormal rows) that fits best outside the gaps."""
    scores = np.einsum("ib,...b->...i", span, np.where(gaps, 0, spectrum))
    return np.asarray(np.einsum("...i,ib->...b", scores, _mapping(span, gaps)))


def _mapping(span: Array, gaps: Array) -> Array:
    inside = span[:, gaps]
    # The ridge, just above rounding, settles directions that lie wholly inside the gaps.
    return np.linalg.solve((1 + 1e-13) * np.eye(len(span)) - inside @ inside.T, span)
