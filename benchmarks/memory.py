"""What one stream's model holds as the stream grows to a million spectra of 400 bands, and its angle."""

import tracemalloc

from ossmf import OnlineSSMF, asad
from ossmf.simulator.synthetic import SimulatedSample

if __name__ == "__main__":
    sample = SimulatedSample(7, count=1_000_000)
    for _ in range(2):  # The first round compiles and caches, which the stream must not be charged for.
        OnlineSSMF(7).fit_transform(next(sample.blocks())[0])
    tracemalloc.start()
    model, marks, peak = OnlineSSMF(7), [10_000, 100_000, 1_000_000], 0
    for spectra, _ in sample.blocks():
        peak = max(peak, tracemalloc.get_traced_memory()[0] - spectra.nbytes)
        if model.partial_fit(spectra).n_samples_seen_ >= marks[0]:
            angle = asad(sample.components, model.components_)
            print(f"{marks.pop(0):9} spectra: at most {peak / 1e6:5.1f} MB held, {angle:.2f} degrees from the truth")
            peak = 0
