"""Run several simulated instruments at once, each in a thread of its own."""

import threading
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Future, wait
from dataclasses import dataclass
from typing import Any

from ossmf.cli.send_run import paced, send_run
from ossmf.core.accuracy_metrics import asad
from ossmf.core.arrays import Array
from ossmf.files.spectra import Block
from ossmf.wire.address import Endpoint
from ossmf.wire.update import Update

from .synthetic import SimulatedSample


@dataclass(frozen=True)
class SimulatedInstrument:
    """A source of spectra for one stream.

    Attributes
    ----------
    rate
        The instrument sends this many spectra a second. None or zero means no limit.
    truth
        These are the true components. A replayed file has none.
    """

    stream: str
    rate: float | None
    blocks: Iterable[Block]
    count: int
    axis: Array | None
    settings: dict[str, Any]
    truth: Array | None = None

    @classmethod
    def from_sample(
        cls, sample: SimulatedSample, stream: str, rate: float | None, settings: dict[str, Any]
    ) -> "SimulatedInstrument":
        return cls(
            stream=stream,
            rate=rate,
            blocks=sample.blocks(),
            count=sample.count,
            axis=sample.axis,
            settings=settings,
            truth=sample.components,
        )

    def degrees_from_truth(self, update: Update) -> float | None:
        """Return the mean angle between the update's components and the true ones, if they can be compared."""
        if self.truth is None or self.truth.shape != update.components.shape:
            return None
        return asad(self.truth, update.components)


def run_instruments(
    instruments: Sequence[SimulatedInstrument],
    broker: Endpoint,
    timeout: float,
    show_progress: Callable[[str, str, int, int | None], None] = lambda *_: None,
    on_poll: Callable[[], None] = lambda: None,
) -> list[Update]:
    """Return each instrument's final update. A failure or a Ctrl-C stops them all.

    While they run, this thread calls `on_poll` about ten times a second.
    """
    stop = threading.Event()
    futures: list[Future[Any]] = [Future() for _ in instruments]

    def run(instrument: SimulatedInstrument, future: Future[Any]) -> None:
        try:
            blocks = paced(instrument.blocks, instrument.rate, stop)
            arguments = {"axis": instrument.axis, "timeout": timeout, **instrument.settings}
            future.set_result(send_run(broker, instrument.stream, blocks, instrument.count, show_progress, **arguments))
        except BaseException as error:
            future.set_exception(error)

    try:
        for pair in zip(instruments, futures, strict=True):
            threading.Thread(target=run, args=pair, daemon=True).start()
        while (outcome := wait(futures, 0.1)).not_done:
            for future in outcome.done:
                future.result()
            on_poll()
        return [future.result() for future in futures]
    finally:
        stop.set()
        wait(futures, 3)
