"""KF-OSU (Kouakou et al., 2024): a Kalman filter whose state is the components in a reduced basis.

The state takes a random walk. Each spectrum's abundances serve as its observation matrix. After each update
the state is regressed on the first spectra, under non-negativity of the full components, and carried forward.
"""

import numpy as np
from scipy.fft import dct
from scipy.signal import savgol_filter

from ossmf.core.arrays import Array
from ossmf.core.kernels.jit import kernel
from ossmf.core.unmixing.abundances import abundances

from .offline import vca

N_INITIAL_SPECTRA = 30
ADMM_STEPS = 50


class KfOsu:
    """`basis` is "fourier" or "pca", cut where it holds `energy` of the first spectra; `walk` is a variance."""

    def __init__(self, k: int, basis: str = "fourier", energy: float = 0.95, walk: float = 1.0) -> None:
        self.k, self.kind, self.energy, self.walk = k, basis, energy, walk
        self.components_: Array = np.empty((0, 0))

    def partial_fit(self, spectra: Array) -> None:
        """The first call needs at least 30 spectra."""
        if not self.components_.size:
            self._begin(spectra[:N_INITIAL_SPECTRA])
            spectra = spectra[N_INITIAL_SPECTRA:]
        for spectrum in spectra:
            self._update(spectrum)

    def _begin(self, first: Array) -> None:
        span = np.linalg.svd(first, full_matrices=False)[2]
        basis = span if self.kind == "pca" else dct(np.eye(first.shape[1]), axis=0, norm="ortho")
        energy_shares = np.cumsum(((first @ basis.T) ** 2).sum(axis=0)) / (first**2).sum()
        self.basis = basis[: max(int(np.searchsorted(energy_shares, self.energy)) + 1, self.k)]
        self.noise = float(np.var(first - savgol_filter(first, 5, 2))) * 35 / 18  # The filter leaves 18/35 of it.
        self.components_ = vca(first, self.k)
        # Every coordinate of the state has the same covariance between components, so one K x K matrix serves.
        self.covariance = np.eye(self.k) * self.walk
        reduced = span @ self.basis.T
        inverse = np.linalg.inv(reduced @ reduced.T + np.eye(len(span)))
        self.from_state = reduced.T @ inverse
        self.span = np.ascontiguousarray(span, np.float32)
        self.from_bands = np.ascontiguousarray(inverse @ span, np.float32)

    def _update(self, spectrum: Array) -> None:
        a = abundances(spectrum[None], self.components_)[0]
        state = self.components_ @ self.basis.T
        self.covariance += self.walk * np.eye(self.k)
        spread = self.covariance @ a
        gain = spread / (a @ spread + self.noise)
        state += np.outer(gain, self.basis @ spectrum - a @ state)
        self.covariance -= np.outer(gain, spread)
        fitted, start = (state @ self.from_state).astype(np.float32), self.components_.astype(np.float32)
        self.components_ = _regress(fitted, self.from_bands, self.span, start).astype(float)


@kernel
def _regress(fitted: Array, from_bands: Array, span: Array, start: Array) -> Array:
    """Minimise |R span basis' - state|^2 with R span >= 0, by ADMM with a unit penalty, and return R span."""
    k, bands = start.shape
    target, dual, full = start.copy(), np.zeros_like(start), np.empty_like(start)
    for _ in range(ADMM_STEPS):
        full[:] = dual
        for r in range(0, len(span), 2):  # Two rows of `span` at a time halve the memory traffic.
            for i in range(k):
                first, second = fitted[i, r], fitted[i, r + 1]
                for b in range(bands):
                    first += target[i, b] * from_bands[r, b]
                    second += target[i, b] * from_bands[r + 1, b]
                for b in range(bands):
                    full[i, b] += first * span[r, b] + second * span[r + 1, b]
        for i in range(k):
            for b in range(bands):
                target[i, b] = abs(full[i, b])  # This is the clipped value less the new dual.
                dual[i, b] = (full[i, b] - abs(full[i, b])) * np.float32(0.5)
    return target + dual
