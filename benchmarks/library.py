"""The library's speed on one thread, in units of G, the time of Y.T @ Y on the same data."""

from common import best_seconds, gram_seconds, paper_data
from threadpoolctl import threadpool_limits

from ossmf import OnlineSSMF

CASES = [("adaptive", 10_000, 400, 10), ("paper", 10_000, 400, 50)]


def measure(method: str, count: int, bands: int, target: float) -> None:
    spectra, _, _ = paper_data(count, bands)
    seconds = best_seconds(lambda: OnlineSSMF(7, method=method).fit(spectra).components_)
    ratio = seconds / gram_seconds(spectra)
    print(f"{method:9}{count:8} x {bands:<5}{seconds:7.3f} s{ratio:7.2f} G   target {target} G")


if __name__ == "__main__":
    with threadpool_limits(1):
        for case in CASES:
            measure(*case)
