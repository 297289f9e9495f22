"""The library's speed on one thread. G is the time of the float64 product Y.T @ Y on the same data."""

import subprocess
import sys
from functools import partial

import numpy as np
from common import best_seconds, gram_seconds, paper_data
from scipy.optimize import nnls
from threadpoolctl import threadpool_limits

from ossmf import OnlineSSMF
from ossmf.core.arrays import Array


def fit(count: int, bands: int, method: str = "adaptive") -> float:
    spectra = paper_data(count, bands)[0]
    seconds = best_seconds(lambda: OnlineSSMF(7, method=method).fit(spectra).components_)
    ratio = seconds / gram_seconds(spectra)
    print(f"{method}, {count} x {bands}: {seconds:.2f} s, {seconds / count * 1e6:.1f} us a spectrum, {ratio:.2f} G")
    return seconds


def sparse_counts() -> None:
    """Screening must not take the slow way for spectra that are mostly zeros."""
    shapes = paper_data(20_000)[0].clip(0)
    shapes /= shapes.sum(axis=1).mean()

    def seconds(counts: int) -> float:
        spectra = np.random.default_rng(0).poisson(counts * shapes).astype(float)
        return best_seconds(lambda: OnlineSSMF(7).fit(spectra).components_)

    dense = seconds(1_000_000)
    for counts in 1, 30, 300:
        print(f"{counts} counts a spectrum: {seconds(counts) / dense:.2f} times the time of dense spectra")


def by_nnls(spectra: Array, components: Array, weight: float) -> Array:
    """Sum-to-one as one more, heavily weighted, band."""
    tall = np.vstack([components.T, np.full(len(components), weight)])
    return np.array([nnls(tall, np.append(spectrum, weight))[0] for spectrum in spectra])


def transform() -> None:
    spectra = paper_data(20_000)[0]
    model = OnlineSSMF(7).fit(spectra)
    looped = partial(by_nnls, spectra, model.components_, 1e5 * np.abs(model.components_).max())
    ours, theirs = best_seconds(lambda: model.transform(spectra)), best_seconds(looped)
    apart = np.abs(model.transform(spectra) - looped()).max(axis=1)
    print(
        f"transform: {ours / len(spectra) * 1e6:.2f} us a spectrum, {theirs / ours:.1f} times an nnls loop; "
        f"largest difference {apart.max():.1e}"
    )


def start_up() -> None:
    def seconds(*arguments: str) -> float:
        return best_seconds(lambda: subprocess.run([sys.executable, "-P", *arguments], capture_output=True), 10)

    base = seconds("-c", "import numpy, zmq")
    for arguments in ("-m", "ossmf", "--help"), ("-c", "from ossmf import Publisher"):
        took = seconds(*arguments)
        print(f"{' '.join(arguments[1:])}: {took * 1e3:.0f} ms, {took / base:.2f} times `import numpy, zmq`")


if __name__ == "__main__":
    with threadpool_limits(1):
        fit(10_000, 400, "paper")
        short, long = fit(10_000, 400), fit(100_000, 400)
        print(f"ten times the spectra: {long / short:.1f} times the time")
        narrow, wide = fit(50_000, 512), fit(50_000, 2048)
        print(f"four times the bands: {wide / narrow:.1f} times the time")
        sparse_counts()
        transform()
    start_up()
