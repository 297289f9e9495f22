"""The runner through which `OnlineSSMF` uses a model, without a pool."""

import functools
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from ossmf.core.arrays import Array
from ossmf.core.unmixing.result import Result

from .model import Model
from .result_reuse import ReusableResult
from .summarising import SpectrumCounts, count_spectra, result_of_model

# A call with no more spectra than this waits for others, and a read after no more may reuse the last result.
FEW_SPECTRA = 8
MAX_WAITING_VALUES = 2**17  # This many still fit in the processor's cache.

_threadpools = functools.cache(ThreadpoolController)


def _one_thread() -> AbstractContextManager[Any]:
    """Limit BLAS to one thread. The matrices are too small to gain from more, and rounding must not depend on them."""
    limit: AbstractContextManager[Any] = _threadpools().limit(limits=1, user_api="blas")
    return limit


class InlineRunner:
    """A runner that feeds a model, runs its jobs in this thread, and caches its result.

    How spectra are split among calls does not change what a model makes of them. So single spectra are gathered, and
    wait until the model is asked anything.
    """

    def __init__(self, model: Model) -> None:
        self.settings = model.settings
        self.bands = model.bands
        self.columns = model.columns
        self._model = model
        self._waiting: list[Array] = []
        self._waiting_from = self._waiting_until = 0  # These are the waiting spectra's positions in the stream.
        self._source = 0
        self._unread: list[Array] = []  # These have come since the last result, while that may be reused.
        self._result: Result | None = None
        self._reusable: ReusableResult | None = None
        self._is_reused = False

    @property
    def n_seen(self) -> int:
        return self._waiting_until if self._waiting else self._model.n_seen

    @property
    def model(self) -> Model:
        """The model, once it has been given every spectrum so far."""
        self._consume_waiting()
        return self._model

    def _consume_waiting(self) -> None:
        if self._waiting:
            consumed = self._model.n_seen - self._waiting_from  # A Ctrl-C may have stopped an earlier attempt.
            with _one_thread():
                self._model.consume(np.concatenate(self._waiting)[consumed:], self._source)
            self._waiting = []

    def add(self, spectra: Array, instrument: str | None) -> None:
        source = self._model.source_number(instrument)
        is_few = len(spectra) <= FEW_SPECTRA
        is_full = (self._waiting_until - self._waiting_from) * self.bands >= MAX_WAITING_VALUES
        if is_full or source != self._source or not is_few:
            self._consume_waiting()
        self._source = source
        self._result = None
        if is_few:
            self._add_to_waiting(spectra.astype(float))
        else:
            self._reusable = None
            with _one_thread():
                self._model.consume(spectra, source)

    def _add_to_waiting(self, spectra: Array) -> None:
        if not self._waiting:
            self._waiting_from = self._waiting_until = self._model.n_seen
        self._waiting.append(spectra)
        self._waiting_until += len(spectra)
        if self._reusable and sum(map(len, self._unread)) + len(spectra) <= FEW_SPECTRA:
            self._unread.append(spectra)
        else:
            self._reusable = None

    def result(self) -> Result:
        if self._result is None:
            reused = self._reused_result()
            self._result = reused or self._fresh_result()
            self._is_reused = reused is not None
            self._unread = []
        return self._result

    def field(self, name: str) -> Any:
        """Return one field of the result's summary. The counts of spectra are never out of date."""
        summary = self.result().summary
        if name in SpectrumCounts.__annotations__ and self._reusable and self._is_reused:
            return dict(count_spectra(self.model, self._reusable.preprocessing))[name]
        return getattr(summary, name)

    def _reused_result(self) -> Result | None:
        if (reusable := self._reusable) is None:
            return None
        result = reusable.updated(np.concatenate(self._unread), n_seen=self.n_seen)
        return None if reusable.has_met_fault and not reusable.agrees_with(self.model) else result

    def _fresh_result(self) -> Result:
        model = self.model
        with _one_thread():
            flushed = model.flushed_copy()
            result = result_of_model(flushed)
            self._reusable = ReusableResult.of(flushed, result) if model.screening.screen.is_ready else None
        return result
