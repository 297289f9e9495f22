"""Synthetic spectra as in Kouakou et al. (2025): sums of Gaussians, mixed under a purity cap, with noise."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.special import gammaincinv
from scipy.stats import rankdata

from ossmf.core.arrays import Array
from ossmf.errors import InputError

from .faults import Faults

BLOCK = 512


@dataclass(frozen=True)
class Sample:
    """What one instrument looks at. The same fields give the same spectra."""

    n_components: int = 3
    bands: int = 400
    count: int = 10_000
    snr: float = 15.0  # dB; infinite for no noise
    purity: float = 0.7  # the largest abundance
    clip: bool = False  # set negative values to zero, after the noise
    width: int | None = None  # of a raster scan, whose abundances vary smoothly
    seed: int = 0
    concentration: float = 1.0  # below 1, many spectra are nearly pure; above, all are well mixed
    brightness: float = 0.0  # each spectrum is scaled by up to this much either way
    late: float = 0.0  # the last component is absent from this first share of the stream ...
    rare: float = 1.0  # ... and in only this share of the spectra
    ordered: bool = False  # the spectra come sorted by their first abundance
    faults: Faults = field(default_factory=Faults)

    def __post_init__(self) -> None:
        if not 1 / self.n_components < self.purity <= 1:
            raise InputError(f"the purity cap must be above 1/{self.n_components} and at most 1")
        if sum(self.faults.shares) > 1 or self.faults.dead_bands >= self.bands:
            raise InputError("the faults cannot strike more spectra or bands than there are")
        if not self.snr > -100:
            raise InputError("the SNR must be above -100 dB")

    @property
    def axis(self) -> Array:
        return np.linspace(400, 1800, self.bands)

    @cached_property
    def components(self) -> Array:
        rng = np.random.default_rng([self.seed, 0])
        shape = self.n_components, 5, 1
        centres, widths = rng.uniform(0.05, 0.95, shape), rng.uniform(0.008, 0.04, shape)
        peaks = np.exp(-0.5 * ((np.linspace(0, 1, self.bands) - centres) / widths) ** 2)
        return np.asarray((rng.uniform(200, 1000, shape) * peaks).sum(axis=1))

    def blocks(self) -> Iterator[tuple[Array, Array | None]]:
        """The (spectra, coords) in order. Only a raster scan has coords."""
        rng, luck = np.random.default_rng([self.seed, 1]), np.random.default_rng([self.seed, 2])
        mixes = self._mixes(rng, 4096)
        noise = np.sqrt(np.mean((mixes @ self.components) ** 2)) * 10 ** (-self.snr / 20)
        scene = self._scene(rng, self.width) if self.width else None
        if self.ordered:
            scene = self._mixes(rng, self.count) if scene is None else scene
            scene = scene[np.argsort(-scene[:, 0])]
        for start in range(0, self.count, BLOCK):
            index = np.arange(start, min(start + BLOCK, self.count))
            mixes = self._mixes(rng, len(index)) if scene is None else scene[index]
            mixes[(index < self.late * self.count) | (luck.random(len(index)) >= self.rare), -1] = 0
            mixes[:, 0] += 1e-12  # in case that was all there was
            mixes *= (
                luck.uniform(1 - self.brightness, 1 + self.brightness, (len(index), 1)) / mixes.sum(axis=1)[:, None]
            )
            spectra = mixes @ self.components + noise * rng.standard_normal((len(index), self.bands))
            spectra = np.maximum(spectra, 0) if self.clip else spectra
            self.faults.strike(spectra, noise, (1 + self.brightness) * self.components.max() + 6 * noise, luck)
            coords = np.c_[index % self.width, index // self.width] if self.width else None
            yield spectra.astype(np.float32), coords

    def _mixes(self, rng: np.random.Generator, count: int) -> Array:
        """Dirichlet, on the part of the simplex below the purity cap."""
        mixes = rng.dirichlet(np.full(self.n_components, self.concentration), count)
        for _ in range(50):
            if not (over := mixes.max(axis=1) > self.purity).any():
                break
            mixes[over] = rng.dirichlet(np.full(self.n_components, self.concentration), over.sum())
        return self._capped(mixes)

    def _scene(self, rng: np.random.Generator, width: int) -> Array:
        """Smooth random fields, reshaped so that the abundances have that same distribution."""
        height = -(-self.count // width)
        blur = max(min(width, height) / 30, 1)
        fields = gaussian_filter(rng.standard_normal((height, width, self.n_components)), (blur, blur, 0))
        ranks = rankdata(fields.reshape(height * width, -1), axis=0) / (height * width + 1)
        amounts = gammaincinv(self.concentration, ranks) + 1e-12
        return self._capped(amounts / amounts.sum(axis=1, keepdims=True))

    def _capped(self, mixes: Array) -> Array:
        """Draw any mixture that is too pure towards the even one."""
        even = 1 / self.n_components
        excess = np.maximum(mixes.max(axis=1, keepdims=True), self.purity) - even
        return np.asarray(even + (mixes - even) * (self.purity - even) / excess)
