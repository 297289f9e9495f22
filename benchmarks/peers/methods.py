"""Every method in the comparison, the settings that each may choose from, and how one is run on a stream."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np

from ossmf import OnlineSSMF
from ossmf.core.accuracy_metrics import asad
from ossmf.core.arrays import Array

from .kalman import KfOsu
from .mcr import mcr
from .minibatch import Nmf, Odl
from .offline import nfindr, vca
from .repeated_sisal import sisal

PAPER, DEFAULT, RERUN = "oSSMF, paper", "oSSMF, default", "SISAL re-run"


def score(reference: Array, components: Array) -> float:
    """Return the aSAD. Some methods clip at zero, so against a non-negative reference all are clipped."""
    return asad(reference, np.maximum(components, 0) if reference.min() >= 0 else components)


@dataclass(frozen=True)
class Method:
    """`make` takes K and gives an online model, or takes the spectra and K and gives components."""

    name: str
    make: Callable[..., Any]
    kind: Literal["online", "offline"]
    is_scored_along_stream: bool = True  # Otherwise it is scored only at the end.
    choices: Sequence[dict[str, Any]] = ({},)  # The first is in use.

    def run(self, spectra: Array, k: int, marks: Sequence[int] = ()) -> tuple[list[Array], float]:
        """Return the components at each mark and at the end, and the CPU time with only the last read counted."""
        ends = [*(marks if self.is_scored_along_stream else ()), len(spectra)]
        found, seconds = [], 0.0
        if self.kind == "offline":
            for end in ends:
                began = time.process_time()
                found.append(self.make(spectra[:end], k, **self.choices[0]))
            return found, time.process_time() - began
        model = self.make(k, **self.choices[0])
        for start, end in zip([0, *ends], ends, strict=False):
            began = time.process_time()
            model.partial_fit(spectra[start:end])
            fitted = time.process_time()
            found.append(model.components_.copy())
            seconds += fitted - began
        return found, seconds + time.process_time() - fitted

    def tuned(self, spectra: Array, reference: Array) -> "Method":
        """Return the method with the choice that ends nearest the reference. Running each also compiles it."""
        tried = [replace(self, choices=[choice]) for choice in self.choices]
        return min(tried, key=lambda method: score(reference, method.run(spectra, len(reference))[0][-1]))


METHODS = [
    Method(DEFAULT, OnlineSSMF, "online"),
    Method(PAPER, partial(OnlineSSMF, method="paper"), "online"),
    Method(RERUN, sisal, "offline"),
    Method(
        "ODL",
        Odl,
        "online",
        choices=[{"batch": batch, "sparsity": sparsity} for batch in (30, 100) for sparsity in (1e-4, 3e-3, 0.03)],
    ),
    Method(
        "KF-OSU",
        KfOsu,
        "online",
        choices=[{"basis": "pca", "walk": 1.0}, *({"basis": "fourier", "walk": walk} for walk in (1.0, 1e-2, 1e-6))],
    ),
    Method(
        "MiniBatchNMF",
        Nmf,
        "online",
        choices=[{"batch": batch, "forget": forget} for batch in (30, 100) for forget in (0.1, 0.7, 1.0)],
    ),
    Method(
        "pyMCR", mcr, "offline", is_scored_along_stream=False, choices=[{"steps": steps} for steps in (1, 3, 8, 20)]
    ),
    Method("VCA", vca, "offline", is_scored_along_stream=False),
    Method("N-FINDR", nfindr, "offline", is_scored_along_stream=False),
    *(
        Method(
            f"{name}, {solver}",
            partial(OnlineSSMF, method=method, solver=solver),
            "online",
            is_scored_along_stream=False,
        )
        for name, method in ((DEFAULT, "adaptive"), (PAPER, "paper"))
        for solver in ("mvsa", "mves")
    ),
]
