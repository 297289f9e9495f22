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

from .effects import Effects, random_walk
from .faults import Faults
from .time_courses import PROCESSES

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
    effects: Effects = field(default_factory=Effects)
    process: str | None = None  # "chromatogram" or "reaction", in place of random mixtures

    def __post_init__(self) -> None:
        if not 1 / self.n_components < self.purity <= 1:
            raise InputError(f"the purity cap must be above 1/{self.n_components} and at most 1")
        if sum(self.faults.shares) > 1 or self.faults.dead_bands >= self.bands:
            raise InputError("the faults cannot strike more spectra or bands than there are")
        if not self.snr > -100:
            raise InputError("the SNR must be above -100 dB")
        if self.process not in (None, *PROCESSES):
            raise InputError(f"the process must be {' or '.join(PROCESSES)}, not {self.process!r}")
        if self.process and (self.width or self.ordered or self.late or self.rare < 1):
            raise InputError(
                f"a {self.process} sets the amounts itself, so it cannot be a raster, sorted, late or rare"
            )

    @property
    def axis(self) -> Array:
        return np.linspace(400, 1800, self.bands)

    @cached_property
    def components(self) -> Array:
        rng = np.random.default_rng([self.seed, 0])
        shape = self.n_components, 5, 1
        centres, widths = rng.uniform(0.05, 0.95, shape), rng.uniform(0.008, 0.04, shape)
        peaks = np.exp(-0.5 * ((np.linspace(0, 1, self.bands) - centres) / widths) ** 2)
        components: Array = (rng.uniform(200, 1000, shape) * peaks).sum(axis=1)
        if self.effects.photons:
            components *= self.effects.photons / components.sum(axis=1).mean()
        return components

    def spectra(self) -> Array:
        """(count, bands): all of `blocks` at once."""
        return np.concatenate([spectra for spectra, _ in self._draw()])

    def amounts(self) -> Array:
        """(count, K): how much of each component is truly in each spectrum, any gain included."""
        return np.concatenate([amounts for _, amounts in self._draw()])

    def blocks(self) -> Iterator[tuple[Array, Array | None]]:
        """The (spectra, coords) in order. Only a raster scan has coords."""
        for index, (spectra, _) in zip(self._indices(), self._draw(), strict=True):
            yield spectra, np.c_[index % self.width, index // self.width] if self.width else None

    def _indices(self) -> Iterator[Array]:
        return (np.arange(start, min(start + BLOCK, self.count)) for start in range(0, self.count, BLOCK))

    def _draw(self) -> Iterator[tuple[Array, Array]]:
        """The (spectra, amounts). Effects draw from a generator of their own, and so leave the rest as it is."""
        rng, luck, chance = (np.random.default_rng([self.seed, purpose]) for purpose in (1, 2, 3))
        effects, peak = self.effects, self.components.mean(axis=0).max()
        noise = np.sqrt(np.mean((self._mixes(rng, 4096) @ self.components) ** 2)) * 10 ** (-self.snr / 20)
        highest = (1 + self.brightness) * effects.highest_gain * self.components.max()
        highest += peak * effects.highest_background
        ceiling = np.ceil(highest + 6 * np.sqrt(highest) + 6) if effects.photons else highest + 6 * noise
        scene = self._scene(rng, self.width) if self.width else None
        if self.ordered:
            scene = self._mixes(rng, self.count) if scene is None else scene
            scene = scene[np.argsort(-scene[:, 0])]
        walk, empty = random_walk(chance), self._empty(chance) if effects.empty else None
        for index in self._indices():
            elapsed = index / max(self.count - 1, 1)
            mixes = self._mixes(rng, len(index)) if scene is None else scene[index]
            amounts = self._amounts(mixes, index, elapsed, luck) * effects.gains(len(index), chance)
            if empty is not None:
                amounts[empty[index]] = 0
            spectra = effects.mixed(amounts, self.components, elapsed)
            if effects.highest_background:
                spectra += peak * effects.background(elapsed, self.bands, walk, chance)
            if effects.photons:
                spectra = chance.poisson(np.maximum(spectra, 0)).astype(float)
            else:
                spectra += noise * rng.standard_normal(spectra.shape)
            spectra = np.maximum(spectra, 0) if self.clip else spectra
            self.faults.strike(spectra, 0 if effects.photons else noise, ceiling, luck)
            yield (spectra.round() if effects.photons else spectra).astype(np.float32), amounts

    def _amounts(self, mixes: Array, index: Array, elapsed: Array, luck: np.random.Generator) -> Array:
        absent = (index < self.late * self.count) | (luck.random(len(index)) >= self.rare)
        brightness = luck.uniform(1 - self.brightness, 1 + self.brightness, (len(index), 1))
        if self.process:
            return np.asarray(PROCESSES[self.process](elapsed, self.n_components) * brightness)
        mixes[absent, -1] = 0
        mixes[:, 0] += 1e-12  # in case that was all there was
        return np.asarray(mixes * (brightness / mixes.sum(axis=1)[:, None]))

    def _empty(self, rng: np.random.Generator) -> Array:
        """Which spectra have nothing in them: the low parts of a smooth random field."""
        shape = (-(-self.count // self.width), self.width) if self.width else (self.count,)
        level = gaussian_filter(rng.standard_normal(shape), min(max(min(shape) / 20, 1), 100)).ravel()[: self.count]
        return np.asarray(level < np.quantile(level, self.effects.empty))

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
