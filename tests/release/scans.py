"""Spectra that leave something in every part of a model's state."""

import numpy as np
from seeds import seeded_rng
from synthetic_spectra import noisy, peaks

BANDS, COUNT = 60, 3000
RICH = 1000  # Only spectra before this come near the corners, so a model that forgets them goes wrong.
# Under this Dirichlet alpha, many spectra lie at each facet, so timing moves an answer by under 0.03 degrees.
# Even mixtures leave several fits about as likely, and one release then differs from itself by 0.4.
ALPHA = 0.3
AXIS = np.linspace(1800, 400, BANDS)
COORDS = np.c_[np.arange(COUNT) % 50, np.arange(COUNT) // 50].astype(float)


def scan(k=3, brightness=False, faults=False):
    """Return the spectra and their true components. The first few are pure."""
    rng = seeded_rng(k)
    components = peaks(rng, k, BANDS)
    abundances = np.r_[np.eye(k), rng.dirichlet(np.full(k, ALPHA), COUNT - k)]
    abundances[RICH:] = 0.7 * abundances[RICH:] + 0.3 / k
    scales = rng.uniform(0.5, 2, (COUNT, 1)) if brightness else 1
    spectra = noisy(scales * abundances @ components, 40, rng)
    if faults:
        spectra[:, 7] = components[:, 7] = 0
        spectra[10::400] = np.nan
        spectra[150::400] = 0
        spectra[np.arange(200, COUNT, 400), np.arange(12, 54, 6)] += 50
        spectra[300::400, 30] = np.nan
    return spectra, components


def angles(first, second):
    """Return the degrees between rows of the same number, since components must also keep their order."""
    first, second = (rows / np.linalg.norm(rows, axis=1, keepdims=True) for rows in (first, second))
    return np.degrees(2 * np.arcsin(np.linalg.norm(first - second, axis=1) / 2))
