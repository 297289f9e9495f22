"""Compile the model's kernels before any run needs them."""

import numpy as np

from ossmf.core.online.model import Model
from ossmf.core.online.summarising import result_of_model
from ossmf.core.settings.validation import Settings
from ossmf.core.subspace.deferred_blocks import DeferredBlocks


def compile_kernels() -> None:
    """Run a tiny model with the default settings, so that no such run waits for Numba to compile or to load its cache.

    What only other settings need is compiled when a run asks for it.
    """
    rng = np.random.default_rng(0)
    spectra = rng.dirichlet(np.ones(3), 700) @ rng.random((3, 40)) + 0.01 * rng.standard_normal((700, 40))
    model = Model.empty(Settings(n_components=3), 40)
    model.consume(spectra)
    result_of_model(model.flushed_copy()).unmix(spectra[:2])
    # A long run defers its blocks, in a precision that depends on the noise.
    mean, basis = model.subspace.mean, model.subspace.basis
    for residual_share in 0.0, 1.0:
        DeferredBlocks.of(
            spectra, weights=np.ones(len(spectra)), mean=mean, basis=basis, spread=1.0, residual_share=residual_share
        )
