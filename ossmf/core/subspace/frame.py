"""The coordinates in which the checks and the solvers work."""

from dataclasses import dataclass

import numpy as np

from ossmf.core.arrays import Array
from ossmf.core.kernels.projection import products


@dataclass(frozen=True)
class Frame:
    """Affine coordinates, in which a spectrum is a point of K numbers.

    A spectrum is centred, projected on K-1 directions, divided by its brightness if that varies, and whitened. Then a
    constant 1 is appended.

    Attributes
    ----------
    origin
        This spectrum, of shape (bands,), is the centre.
    basis
        These are the directions, of shape (K-1, bands).
    scale
        Whitening divides the coordinates by these deviations, of shape (K-1,).
    probes
        Each of these rows, (K-1, bands), measures one direction, and is blind to the others and to any background.
    brightness_probe
        This row, (bands,), measures a spectrum's brightness, which is 1 at the origin. It is None unless that varies.
    min_brightness
        A spectrum that is dimmer than this cannot be placed, and counts as the origin.
    """

    origin: Array
    basis: Array
    scale: Array
    probes: Array
    brightness_probe: Array | None = None
    min_brightness: float = 0.0

    @property
    def k(self) -> int:
        return len(self.scale) + 1

    def points(self, spectra: Array) -> Array:
        """Return the (n, K) points of (n, bands) spectra."""
        points = np.ones((len(spectra), self.k))
        points[:, :-1] = products(spectra, self.origin, self.probes) / self.scale
        if self.brightness_probe is not None:
            brightness = 1 + products(spectra, self.origin, self.brightness_probe[None])
            points[:, :-1] /= np.where(brightness >= self.min_brightness, brightness, np.inf)
        return points

    def spectra(self, points: Array) -> Array:
        """Return the spectra at these points, without any part that could be background."""
        return np.asarray(self.origin + (points[:, :-1] * self.scale) @ self.basis)
