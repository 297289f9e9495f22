"""scikit-learn's online factorizations: ODL (Mairal et al., 2010) and mini-batch NMF."""

from abc import ABC, abstractmethod

import numpy as np
from scipy.optimize import nnls
from sklearn.decomposition import MiniBatchDictionaryLearning, MiniBatchNMF

from ossmf.core.arrays import Array

from .offline import vca


class MiniBatch(ABC):
    """Feeds an estimator batches of one size, and starts it from VCA on the first."""

    model: MiniBatchDictionaryLearning | MiniBatchNMF

    def __init__(self, k: int, batch: int) -> None:
        self.k, self.batch = k, batch
        self.latest: Array | None = None

    def partial_fit(self, spectra: Array) -> None:
        for start in range(0, len(spectra), self.batch):
            rows = spectra[start : start + self.batch]
            if self.latest is None and start == 0:
                self._begin(rows, np.maximum(vca(rows, self.k), 1e-3 * rows.std()))
            else:
                self._update(rows)
        self.latest = spectra

    @property
    def components_(self) -> Array:
        """Neither method fixes the components' scales, so they are set to make abundances sum to one."""
        assert self.latest is not None
        shapes = self.model.components_
        codes = self.latest @ np.linalg.pinv(shapes)
        weights = nnls(codes, np.ones(len(codes)))[0]
        return np.asarray(shapes / np.where(weights > 0, weights, weights.max())[:, None])

    @abstractmethod
    def _begin(self, rows: Array, start: Array) -> None: ...

    @abstractmethod
    def _update(self, rows: Array) -> None: ...


class Odl(MiniBatch):
    """`sparsity` is the L1 penalty, for spectra scaled so that those of the first batch have unit length."""

    def __init__(self, k: int, batch: int = 100, sparsity: float = 0.1) -> None:
        super().__init__(k, batch)
        self.sparsity = sparsity

    def _begin(self, rows: Array, start: Array) -> None:
        self.scale = np.linalg.norm(rows, axis=1).mean()
        self.model = MiniBatchDictionaryLearning(
            self.k,
            alpha=self.sparsity,
            fit_algorithm="cd",
            dict_init=start / np.linalg.norm(start, axis=1, keepdims=True),
            positive_code=True,
            positive_dict=True,
            random_state=0,
        )
        self._update(rows)

    def _update(self, rows: Array) -> None:
        self.model.partial_fit(rows / self.scale)


class Nmf(MiniBatch):
    """It refuses negative values, so they are clipped."""

    def __init__(self, k: int, batch: int = 100, forget: float = 0.7) -> None:
        super().__init__(k, batch)
        self.model = MiniBatchNMF(k, init="custom", batch_size=batch, forget_factor=forget, random_state=0)

    def _begin(self, rows: Array, start: Array) -> None:
        self.model.partial_fit(np.maximum(rows, 0), W=np.full((len(rows), self.k), 1 / self.k), H=start)

    def _update(self, rows: Array) -> None:
        self.model.partial_fit(np.maximum(rows, 0))
