"""How close a result is to the truth, once each component is matched with a true one."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from ossmf.core.accuracy_metrics import spectral_angles


def angle_errors(truth, components, flattened=False):
    """Each component's angle to its truth, in degrees. If `flattened`, a polynomial is first taken from both."""
    if flattened:
        smooth = np.linalg.qr(np.vander(np.linspace(-1, 1, truth.shape[1]), 6))[0]
        truth, components = (rows - rows @ smooth @ smooth.T for rows in (truth, components))
    between = spectral_angles(components, truth)
    return between[linear_sum_assignment(between)]


def correlation(truth, found):
    """The mean correlation of the true columns with the found ones that match them best."""
    table = np.corrcoef(truth.T, found.T)[: truth.shape[1], truth.shape[1] :]
    return table[linear_sum_assignment(-table)].mean()
