"""Run several instruments at once, a thread each."""

import threading
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Future, wait
from dataclasses import dataclass
from typing import Any

from ossmf.cli.send_run import paced, stream_run
from ossmf.core.arrays import Array
from ossmf.core.comparison import asad
from ossmf.files.spectra import Block
from ossmf.wire.address import Endpoint
from ossmf.wire.update import Update

from .synthetic import Sample


@dataclass(frozen=True)
class Instrument:
    stream: str
    rate: float | None  # spectra a second
    blocks: Iterable[Block]
    count: int
    axis: Array | None
    settings: dict[str, Any]
    truth: Array | None = None

    @classmethod
    def viewing(cls, sample: Sample, stream: str, rate: float | None, settings: dict[str, Any]) -> "Instrument":
        return cls(stream, rate, sample.blocks(), sample.count, sample.axis, settings, sample.components)

    def angle(self, update: Update) -> float | None:
        """Degrees between the update's components and the true ones, where those can be compared."""
        if self.truth is None or self.truth.shape != update.components.shape:
            return None
        return asad(self.truth, update.components)


def run_all(
    instruments: Sequence[Instrument],
    broker: Endpoint,
    timeout: float,
    show: Callable[[str, str, int, int | None], None] = lambda *_: None,
    meanwhile: Callable[[], None] = lambda: None,
) -> list[Update]:
    """Returns each one's final update. A failure or a Ctrl-C stops them all."""
    stop = threading.Event()
    futures: list[Future[Any]] = [Future() for _ in instruments]

    def run(one: Instrument, future: Future[Any]) -> None:
        try:
            blocks = paced(one.blocks, one.rate, stop)
            arguments = {"axis": one.axis, "timeout": timeout, **one.settings}
            future.set_result(stream_run(broker, one.stream, blocks, one.count, show, **arguments))
        except BaseException as error:
            future.set_exception(error)

    try:
        for pair in zip(instruments, futures, strict=True):
            threading.Thread(target=run, args=pair, daemon=True).start()
        while (state := wait(futures, 0.1)).not_done:
            for future in state.done:
                future.result()
            meanwhile()
        return [future.result() for future in futures]
    finally:
        stop.set()
        wait(futures, 3)
