"""The experiments of the comparison. Each returns plain lists and numbers, one entry for each draw."""

import time
from collections import defaultdict
from collections.abc import Callable
from itertools import combinations
from typing import Any

import numpy as np

from ossmf import OnlineSSMF
from ossmf.core.accuracy_metrics import asad, rmse
from ossmf.core.arrays import Array
from ossmf.core.unmixing.abundances import abundances

from .methods import METHODS, RERUN, Method, score
from .repeated_sisal import rerun_seconds, sisal

Record = dict[str, Any]
# A draw takes a seed, and returns spectra, their components and any abundances.
Draw = Callable[[int], tuple[Array, Array, Array | None]]

# The methods are scored after these numbers of spectra, and at the end.
MARKS = (100, 300, 1000, 3000)
TUNING_SEED, TUNING_SPECTRA = 1000, 5000
SWEPT = {"eta": (0.0, 0.01, 0.03, 0.1, 0.3), "d": (0.0, 0.3, 0.55, 0.7, 1.0)}


def synthetic(draw: Draw, draws: int) -> Record:
    return _score_along_stream(_tune(draw), draw, draws)[0]


def unlabelled(spectra: Array, k: int, draws: int) -> Record:
    """Score shuffles against SISAL on all spectra, as in the paper, and each method against itself."""
    draw = _shuffles(spectra, sisal(spectra, k))
    methods = _tune(draw)
    record, finals = _score_along_stream(methods, draw, draws)
    for method in methods:
        own, scores = method.run(spectra, k)[0][-1], record["methods"][method.name]
        scores["own"] = [asad(own, found) for found in finals[method.name]]
        scores["spread"] = [asad(*pair) for pair in combinations(finals[method.name], 2)]
    return record


def labelled(spectra: Array, reference: Array, draws: int) -> Record:
    """Return the final angles to a scene's reference components, in the order of the scan and shuffled."""
    draw, k = _shuffles(spectra, reference), len(reference)
    orders = [spectra, *(draw(seed)[0] for seed in range(draws))]
    scores = {}
    for method in _tune(draw):
        scanned, *shuffled = (score(reference, method.run(rows, k)[0][-1]) for rows in orders)
        scores[method.name] = {"settings": method.choices[0], "scanned": scanned, "shuffled": shuffled}
    return {"methods": scores}


def sweep(draw: Draw, draws: int) -> Record:
    """Run the published algorithm with eta or d changed, and the other at its default."""
    record: Record = {name: [defaultdict(list, value=value) for value in values] for name, values in SWEPT.items()}
    for spectra, truth, _ in map(draw, range(draws)):
        for name, rows in record.items():
            for row in rows:
                began = time.process_time()
                model = OnlineSSMF(len(truth), method="paper", **{name: row["value"]}).fit(spectra)
                components = model.components_
                row["seconds"].append((time.process_time() - began) / len(spectra))
                row["asad"].append(score(truth, components))
                row["relevant"].append(model.n_relevant_)
    return record


def _shuffles(spectra: Array, reference: Array) -> Draw:
    return lambda seed: (np.random.default_rng(seed).permutation(spectra), reference, None)


def _tune(draw: Draw) -> list[Method]:
    spectra, reference, _ = draw(TUNING_SEED)
    return [method.tuned(spectra[:TUNING_SPECTRA], reference) for method in METHODS]


def _score_along_stream(methods: list[Method], draw: Draw, draws: int) -> tuple[Record, dict[str, list[Array]]]:
    """Return the scores along the stream, and each method's final components."""
    scores: Record = {method.name: defaultdict(list, settings=method.choices[0]) for method in methods}
    finals = defaultdict(list)
    for spectra, reference, true_abundances in map(draw, range(draws)):
        k, marks = len(reference), [mark for mark in MARKS if mark < len(spectra)]
        for method in methods:
            found, seconds = method.run(spectra, k, marks)
            entry = scores[method.name]
            entry["asad"].append([score(reference, components) for components in found])
            if true_abundances is not None:
                entry["rmse"].append([rmse(true_abundances, abundances(spectra, components)) for components in found])
            if method.name == RERUN:
                solving, projecting = rerun_seconds(spectra, k)
                entry["solving"].append(solving)
                entry["seconds"].append(solving + projecting)
            else:
                entry["seconds"].append(seconds / len(spectra))
            finals[method.name].append(found[-1])
    return {"marks": [*marks, len(spectra)], "methods": scores}, finals
