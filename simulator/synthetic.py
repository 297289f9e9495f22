"""Make synthetic spectra as in Kouakou et al. (2025): sums of Gaussians, mixed under a purity cap, with noise."""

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

BLOCK_SIZE = 512


@dataclass(frozen=True)
class SimulatedSample:
    """A sample that one instrument measures. The same fields always give the same spectra.

    Attributes
    ----------
    snr
        The signal-to-noise ratio is in dB, and is infinite for no noise.
    purity
        No abundance is larger than this.
    clip
        If this is set, negative values become zero after the noise is added.
    width
        If this is given, the spectra form a raster scan of that width, whose abundances vary smoothly.
    concentration
        This is the parameter of the abundances' Dirichlet distribution. Below 1, many spectra are nearly pure.
        Above 1, all are well mixed.
    brightness
        Each spectrum is scaled by up to this share either way.
    late
        The last component is absent from this first share of the stream.
    rare
        The last component is in only this share of the spectra.
    ordered
        If this is set, the spectra come sorted by their first abundance.
    process
        The amounts follow a "chromatogram" or a "reaction", in place of random mixtures.
    """

    n_components: int = 3
    bands: int = 400
    count: int = 10_000
    snr: float = 15.0
    purity: float = 0.7
    clip: bool = False
    width: int | None = None
    seed: int = 0
    concentration: float = 1.0
    brightness: float = 0.0
    late: float = 0.0
    rare: float = 1.0
    ordered: bool = False
    faults: Faults = field(default_factory=Faults)
    effects: Effects = field(default_factory=Effects)
    process: str | None = None

    def __post_init__(self) -> None:
        if not 1 / self.n_components < self.purity <= 1:
            raise InputError(f"the purity cap must be above 1/{self.n_components} and at most 1")
        if sum(self.faults.shares) > 1 or self.faults.dead_bands >= self.bands:
            raise InputError("the faults cannot affect more spectra or bands than there are")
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
        """Return all the spectra of `blocks` at once, with the shape (count, bands)."""
        return np.concatenate([spectra for spectra, _ in self._draw_blocks()])

    def amounts(self) -> Array:
        """Return the (count, K) amounts that are truly in the spectra, including any gain."""
        return np.concatenate([amounts for _, amounts in self._draw_blocks()])

    def blocks(self) -> Iterator[tuple[Array, Array | None]]:
        """Yield the spectra and their coordinates in blocks. Only a raster scan has coordinates."""
        for positions, (spectra, _) in zip(self._block_positions(), self._draw_blocks(), strict=True):
            yield spectra, np.c_[positions % self.width, positions // self.width] if self.width else None

    def _block_positions(self) -> Iterator[Array]:
        return (np.arange(start, min(start + BLOCK_SIZE, self.count)) for start in range(0, self.count, BLOCK_SIZE))

    def _draw_blocks(self) -> Iterator[tuple[Array, Array]]:
        """Yield the spectra and their amounts in blocks.

        The effects draw from a generator of their own, so turning one on leaves the rest as it is.
        """
        rng, fault_rng, effect_rng = (np.random.default_rng([self.seed, purpose]) for purpose in (1, 2, 3))
        effects = self.effects
        peak = self.components.mean(axis=0).max()
        noise = np.sqrt(np.mean((self._draw_abundances(rng, 4096) @ self.components) ** 2)) * 10 ** (-self.snr / 20)
        highest = (1 + self.brightness) * effects.highest_gain * self.components.max()
        highest += peak * effects.highest_background
        ceiling = np.ceil(highest + 6 * np.sqrt(highest) + 6) if effects.photons else highest + 6 * noise
        all_abundances = self._draw_abundance_map(rng, self.width) if self.width else None
        if self.ordered:
            all_abundances = self._draw_abundances(rng, self.count) if all_abundances is None else all_abundances
            all_abundances = all_abundances[np.argsort(-all_abundances[:, 0])]
        walk = random_walk(effect_rng)
        is_empty = self._draw_empty_mask(effect_rng) if effects.empty else None
        for positions in self._block_positions():
            elapsed = positions / max(self.count - 1, 1)
            abundances = (
                self._draw_abundances(rng, len(positions)) if all_abundances is None else all_abundances[positions]
            )
            amounts = self._draw_amounts(abundances, positions, elapsed, fault_rng)
            amounts = amounts * effects.gains(len(positions), effect_rng)
            if is_empty is not None:
                amounts[is_empty[positions]] = 0
            spectra = effects.signal(amounts, self.components, elapsed)
            if effects.highest_background:
                spectra += peak * effects.background(elapsed, self.bands, walk, effect_rng)
            if effects.photons:
                spectra = effect_rng.poisson(np.maximum(spectra, 0)).astype(float)
            else:
                spectra += noise * rng.standard_normal(spectra.shape)
            spectra = np.maximum(spectra, 0) if self.clip else spectra
            self.faults.apply(spectra, noise=0 if effects.photons else noise, ceiling=ceiling, rng=fault_rng)
            yield (spectra.round() if effects.photons else spectra).astype(np.float32), amounts

    def _draw_amounts(
        self, abundances: Array, positions: Array, elapsed: Array, fault_rng: np.random.Generator
    ) -> Array:
        absent = (positions < self.late * self.count) | (fault_rng.random(len(positions)) >= self.rare)
        brightness = fault_rng.uniform(1 - self.brightness, 1 + self.brightness, (len(positions), 1))
        if self.process:
            return np.asarray(PROCESSES[self.process](elapsed, self.n_components) * brightness)
        abundances[absent, -1] = 0
        abundances[:, 0] += 1e-12  # This keeps the sum above zero if the absent component was the only one.
        return np.asarray(abundances * (brightness / abundances.sum(axis=1)[:, None]))

    def _draw_empty_mask(self, rng: np.random.Generator) -> Array:
        """Choose the spectra that have nothing in them. They are the low parts of a smooth random field."""
        shape = (-(-self.count // self.width), self.width) if self.width else (self.count,)
        level = gaussian_filter(rng.standard_normal(shape), min(max(min(shape) / 20, 1), 100)).ravel()[: self.count]
        return np.asarray(level < np.quantile(level, self.effects.empty))

    def _draw_abundances(self, rng: np.random.Generator, count: int) -> Array:
        """Draw from a Dirichlet distribution, on the part of the simplex below the purity cap."""
        abundances = rng.dirichlet(np.full(self.n_components, self.concentration), count)
        for _ in range(50):
            too_pure = abundances.max(axis=1) > self.purity
            if not too_pure.any():
                break
            abundances[too_pure] = rng.dirichlet(np.full(self.n_components, self.concentration), too_pure.sum())
        return self._cap_purity(abundances)

    def _draw_abundance_map(self, rng: np.random.Generator, width: int) -> Array:
        """Draw smooth random fields, and transform them to the distribution that `_draw_abundances` gives."""
        height = -(-self.count // width)
        blur = max(min(width, height) / 30, 1)
        fields = gaussian_filter(rng.standard_normal((height, width, self.n_components)), (blur, blur, 0))
        ranks = rankdata(fields.reshape(height * width, -1), axis=0) / (height * width + 1)
        amounts = gammaincinv(self.concentration, ranks) + 1e-12
        return self._cap_purity(amounts / amounts.sum(axis=1, keepdims=True))

    def _cap_purity(self, abundances: Array) -> Array:
        """Move any mixture that is too pure towards the even one."""
        even = 1 / self.n_components
        excess = np.maximum(abundances.max(axis=1, keepdims=True), self.purity) - even
        return np.asarray(even + (abundances - even) * (self.purity - even) / excess)
