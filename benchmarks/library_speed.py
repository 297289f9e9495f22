"""The library's speed on one thread. G is the time of the float64 product Y.T @ Y on the same data."""

import subprocess
import sys
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
from peers.minibatch import Nmf
from peers.offline import vca
from scipy.optimize import nnls
from synthetic_data import best_seconds, gram_seconds, paper_data
from threadpoolctl import threadpool_limits

from ossmf import OnlineSSMF, asad
from ossmf.core.arrays import Array


def timed(name: str, spectra: Array, work: Callable[[], Array], truth: Array, repeats: int = 5) -> float:
    """Time work that gives components. It takes turns with G, since a shared machine's speed drifts."""
    seconds, gram, found = np.inf, np.inf, []
    for _ in range(repeats):
        seconds = min(seconds, best_seconds(lambda: found.append(work()), 1))
        gram = min(gram, gram_seconds(spectra))
    each, angle = seconds / len(spectra) * 1e6, asad(truth, found[-1].clip(0))
    size = " x ".join(map(str, spectra.shape))
    print(f"{name}, {size}: {each:.1f} us a spectrum, {seconds / gram:.2f} G, {angle:.2f} degrees", flush=True)
    return seconds


def fit(count: int, bands: int, method: str = "adaptive", repeats: int = 5) -> float:
    spectra, truth, _ = paper_data(count, bands)
    return timed(method, spectra, lambda: OnlineSSMF(7, method=method).fit(spectra).components_, truth, repeats)


def many_components() -> None:
    """Time a fit of random components that are evenly mixed, at 30 dB."""
    rng = np.random.default_rng(0)
    truth = rng.random((32, 400))
    spectra = rng.dirichlet(np.ones(32), 10_000) @ truth
    spectra += np.sqrt(np.mean(spectra**2) / 1000) * rng.standard_normal(spectra.shape)
    timed("K=32", spectra, lambda: OnlineSSMF(32).fit(spectra).components_, truth, 3)


def peers_on_a_long_stream() -> None:
    spectra, truth, _ = paper_data(200_000)

    def nmf() -> Array:
        model = Nmf(7, forget=0.1)
        model.partial_fit(spectra)
        return model.components_

    timed("VCA", spectra, lambda: vca(spectra, 7), truth, 2)
    timed("MiniBatchNMF", spectra, nmf, truth, 1)


def one_at_a_time() -> None:
    spectra, truth, _ = paper_data(10_000)
    reads = {}

    def loop(is_read: bool) -> Array:
        model = OnlineSSMF(7)
        for count, spectrum in enumerate(spectra, 1):
            model.partial_fit(spectrum)
            if is_read and count >= 30:
                reads[count] = model.components_
        return model.components_

    timed("one at a time", spectra, lambda: loop(False), truth, 10)
    timed("with a read after each", spectra, lambda: loop(True), truth, 2)
    for count in 9550, 9750, 9999, 10_000:
        apart = asad(reads[count], OnlineSSMF(7).fit(spectra[:count]).components_)
        print(f"  the read after {count}: {apart:.3f} degrees from a run without reads")


def sparse_counts() -> None:
    """Screening must not take the slow way for spectra that are mostly zeros, as in an X-ray map."""
    rng, axis = np.random.default_rng(0), np.arange(400)
    lines = rng.random((5, 7, 1)) * np.exp(-(((axis - rng.uniform(0, 400, (5, 7, 1))) / 4) ** 2) / 2)
    shapes = rng.dirichlet(np.full(7, 0.5), 20_000) @ (lines.sum(axis=0) + 0.01)
    shapes /= shapes.sum(axis=1).mean()
    dense = shapes + 0.1 * shapes.std() * rng.standard_normal(shapes.shape)

    def seconds(spectra: Array) -> float:
        return best_seconds(lambda: OnlineSSMF(7).fit(spectra).components_, 1)

    for counts in 3, 30, 300:
        sparse = rng.poisson(counts * shapes).astype(float)
        ours, theirs = np.min([(seconds(sparse), seconds(dense)) for _ in range(5)], axis=0)
        print(f"{counts} counts a spectrum: {ours / theirs:.2f} times the time of dense spectra")


def by_nnls(spectra: Array, components: Array, weight: float) -> Array:
    """Return abundances by NNLS, with the sum to one as one more band of great weight."""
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
        fit(200_000, 400)
        with warnings.catch_warnings(action="ignore"):  # scikit-learn warns at every batch.
            peers_on_a_long_stream()
        fit(10_000, 400, repeats=15)
        fit(10_000, 400, "paper", repeats=15)
        many_components()
        one_at_a_time()
        narrow, wide = fit(50_000, 512, repeats=2), fit(50_000, 2048, repeats=2)
        print(f"four times the bands: {wide / narrow:.1f} times the time")
        sparse_counts()
        transform()
    start_up()
