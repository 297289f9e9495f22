"""Save a model for each case, and describe it before and after it carries on. An older release runs this."""

import json
import sys
from pathlib import Path

import numpy as np

from ossmf import NotReadyError, OnlineSSMF

FACTS = "n_samples_seen_ n_features_in_ n_rejected_ rejected_ repaired_ n_dead_bands_ noise_ explained_"
FACTS += " n_relevant_ n_solves_ refinement_"


def describe(model, spectra):
    facts = {name: getattr(model, name) for name in FACTS.split()}
    try:
        return facts | {"components_": model.components_.tolist(), "abundances": model.transform(spectra).tolist()}
    except NotReadyError:
        return facts | {"components_": None}


for folder in Path(sys.argv[1]).iterdir():
    case = json.loads((folder / "case.json").read_text())
    spectra, count = np.load(folder / "spectra.npy"), case["saved_at"]
    model = OnlineSSMF(**case["settings"]).fit(spectra[:count])
    if case["read_first"]:
        describe(model, spectra)
    model.save(folder / "model")
    found = {"params": model.get_params(), "saved": describe(model, spectra)}
    found["carried_on"] = describe(model.partial_fit(spectra[count:]), spectra)
    (folder / "found.json").write_text(json.dumps(found))
