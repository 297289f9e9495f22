"""Public data sets, from the folder that OSSMF_DATA names."""

import os
from pathlib import Path

import numpy as np
import pytest


def public(name):
    """The path of a public data file; skips the test where there is none."""
    if not os.environ.get("OSSMF_DATA"):
        pytest.skip("set OSSMF_DATA to the folder of public data sets")
    return Path(os.environ["OSSMF_DATA"]) / name


def scene(name):
    return np.load(public(f"scenes/{name}.npz"))
