"""Both methods' mean angle to the truth, on kinds of data that each strain something else. Needs OSSMF_DATA."""

import os
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ossmf import OnlineSSMF, asad
from ossmf.core.arrays import Array
from ossmf.simulator.faults import Faults

DRAWS = 3


def scene(name: str) -> dict[str, Array]:
    return dict(np.load(Path(os.environ["OSSMF_DATA"]) / f"scenes/{name}.npz"))


def cases(seed: int) -> Iterator[tuple[str, Array, Array]]:
    """Yield the name, the spectra and the true components of each case."""
    rng, peaks = np.random.default_rng(seed), scene("paper")["S"][:7]
    minerals = scene("usgs_1995_library")["S"][[17, 70, 232, 287, 359]].astype(float)

    def draw_abundances(k: int, count: int = 10_000, concentration: float = 1.0, purity: float = 1.0) -> Array:
        drawn = rng.dirichlet(np.full(k, concentration), 2 * count)
        return drawn[drawn.max(axis=1) <= purity][:count]

    def with_noise(clean: Array, snr: float = 15, faults: Faults | None = None) -> Array:
        noise = np.sqrt(np.mean(clean**2)) / 10 ** (snr / 20)
        spectra = rng.normal(clean, noise)
        if faults:
            faults.apply(spectra, noise=noise, ceiling=spectra.max(), rng=rng)
        return spectra

    abundances = draw_abundances(7, purity=0.7)
    yield "the paper's data, clipped at zero", with_noise(abundances @ peaks).clip(0), peaks
    yield "the same, unclipped", with_noise(abundances @ peaks), peaks
    yield "with 3 components", with_noise(draw_abundances(3, purity=0.7) @ peaks[:3]), peaks[:3]
    yield "100,000 spectra", with_noise(draw_abundances(7, 100_000, purity=0.7) @ peaks), peaks
    yield "1% spikes and 2% dark frames", with_noise(abundances @ peaks, faults=Faults(spikes=0.01, dark=0.02)), peaks
    yield (
        "brightness varying threefold, normalised",
        with_noise(abundances @ peaks) * rng.uniform(0.5, 1.5, (10_000, 1)),
        peaks,
    )
    yield "sorted by one abundance", with_noise(abundances[np.argsort(abundances[:, 0])] @ peaks), peaks
    late = abundances * np.c_[np.ones((10_000, 6)), np.arange(10_000) >= 5000]
    yield "one component only in the second half", with_noise(late / late.sum(axis=1)[:, None] @ peaks), peaks
    for name, concentration in ("often pure", 0.2), ("evenly mixed", 1), ("thoroughly mixed", 3):
        yield (
            f"5 minerals at 30 dB, {name}",
            with_noise(draw_abundances(5, concentration=concentration) @ minerals, 30),
            minerals,
        )
    for name in "samson", "jasper":
        yield name.title(), scene(name)["Y"], scene(name)["S"]


if __name__ == "__main__":
    if not os.environ.get("OSSMF_DATA"):
        sys.exit("set OSSMF_DATA to the folder of public data sets")
    angles_by_case: dict[str, list[list[float]]] = {}
    for draw in range(DRAWS):
        for case, spectra, truth in cases(draw):
            models = (OnlineSSMF(len(truth), method=m, normalize="normalised" in case) for m in ("adaptive", "paper"))
            angles_by_case.setdefault(case, []).append(
                [asad(truth, one.fit(spectra).components_.clip(0)) for one in models]
            )
    for case, angles in angles_by_case.items():
        print(f"| {case} | " + " | ".join(f"{angle:.2f}" for angle in np.mean(angles, axis=0)) + " |")
