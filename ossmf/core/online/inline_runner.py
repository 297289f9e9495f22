"""A model without a pool, as the estimator runs it."""

import functools
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from ossmf.core.arrays import Array
from ossmf.core.unmixing.result import Result

from .model import Model
from .result_reuse import Reuse
from .summarising import Tallies, result_of_model, tallies_of

FEW = 8  # spectra. A call with no more waits for others, and a read after no more may reuse the last result
MOST_WAITING = 2**17  # values, which then still fit in the processor's cache

_threadpools = functools.cache(ThreadpoolController)


def _one_thread() -> AbstractContextManager[Any]:
    """The matrices are too small to gain from threads, and rounding must not depend on their number."""
    limit: AbstractContextManager[Any] = _threadpools().limit(limits=1, user_api="blas")
    return limit


class Inline:
    """Slicing does not change what a model makes of spectra, so single ones are gathered until it is asked anything."""

    def __init__(self, model: Model) -> None:
        self.settings, self.bands, self.columns = model.settings, model.bands, model.columns
        self._model = model
        self._waiting: list[Array] = []
        self._waiting_from = self._waiting_until = 0  # their positions in the stream
        self._source = 0
        self._unread: list[Array] = []  # since the last result, while that may be reused
        self._result: Result | None = None
        self._reuse: Reuse | None = None
        self._is_reused = False

    @property
    def n_seen(self) -> int:
        return self._waiting_until if self._waiting else self._model.n_seen

    @property
    def model(self) -> Model:
        """With every spectrum so far."""
        self._consume_waiting()
        return self._model

    def _consume_waiting(self) -> None:
        if self._waiting:
            consumed = self._model.n_seen - self._waiting_from  # before a Ctrl-C
            with _one_thread():
                self._model.consume(np.concatenate(self._waiting)[consumed:], self._source)
            self._waiting = []

    def add(self, spectra: Array, instrument: str | None) -> None:
        source, is_few = self._model.source(instrument), len(spectra) <= FEW
        is_full = (self._waiting_until - self._waiting_from) * self.bands >= MOST_WAITING
        if is_full or source != self._source or not is_few:
            self._consume_waiting()
        self._source, self._result = source, None
        if is_few:
            self._let_wait(spectra.astype(float))
        else:
            self._reuse = None
            with _one_thread():
                self._model.consume(spectra, source)

    def _let_wait(self, spectra: Array) -> None:
        if not self._waiting:
            self._waiting_from = self._waiting_until = self._model.n_seen
        self._waiting.append(spectra)
        self._waiting_until += len(spectra)
        if self._reuse and sum(map(len, self._unread)) + len(spectra) <= FEW:
            self._unread.append(spectra)
        else:
            self._reuse = None

    def result(self) -> Result:
        if self._result is None:
            reused = self._reused()
            self._result, self._is_reused, self._unread = reused or self._fresh(), reused is not None, []
        return self._result

    def field(self, name: str) -> Any:
        """Of the result's summary. The counts of spectra are never out of date."""
        summary = self.result().summary
        if name in Tallies.__annotations__ and self._reuse and self._is_reused:
            return dict(tallies_of(self.model, self._reuse.preprocessing))[name]
        return getattr(summary, name)

    def _reused(self) -> Result | None:
        if (reuse := self._reuse) is None:
            return None
        result = reuse.after(np.concatenate(self._unread), n_seen=self.n_seen)
        return None if reuse.has_met_fault and not reuse.agrees_with(self.model) else result

    def _fresh(self) -> Result:
        model = self.model
        with _one_thread():
            result = result_of_model(settled := model.settled())
            self._reuse = Reuse.of(settled, result) if model.gate.screen.ready else None
        return result
