"""Three instruments through a real broker and worker, with their components converging on the screen."""

import os
import tempfile
import time
from contextlib import suppress

import numpy as np
from rich.console import Group, RenderableType
from rich.live import Live
from rich.text import Text

from ossmf.cli.display import note, out, table
from ossmf.cli.supervisor import Services
from ossmf.client.subscriber import Subscriber
from ossmf.core.arrays import Array
from ossmf.wire.address import Endpoint
from ossmf.wire.update import Update

from .effects import Effects
from .instruments import Instrument, run_all
from .synthetic import Sample

FLUORESCENT = Effects(fluorescence=1.0)
SAMPLES = {
    "raman-map": Sample(3, bands=400, count=6400, snr=25, purity=0.95, width=80, seed=1, effects=FLUORESCENT),
    "infrared-map": Sample(4, bands=250, count=8100, snr=25, purity=0.9, width=90, seed=2),
    "tablet-map": Sample(5, bands=600, count=10_000, snr=20, purity=0.8, width=100, seed=3),
}
COLOURS = ("cyan", "yellow", "magenta", "green", "blue")
LOG_SECONDS = 1.0


def run_demo(seconds: float, port: int, keep: bool) -> None:
    instruments = [
        Instrument.viewing(sample, name, sample.count / seconds, {"n_components": sample.n_components})
        for name, sample in SAMPLES.items()
    ]
    for name in "OSSMF_KEY", "OSSMF_KEYS":  # those are for another broker
        os.environ.pop(name, None)
    # Windows cannot delete a file that a virus scanner, say, still has open.
    scratch = tempfile.TemporaryDirectory(prefix="ossmf-demo-", ignore_cleanup_errors=True)
    with scratch as folder, Services() as services:
        address, lines = services.start([f"--data-dir={folder}"], port, workers=1)
        note("\n".join(lines))
        with Subscriber(address) as feed, Live(console=out, auto_refresh=False) as live:
            screen = _Screen(instruments, live)

            def follow() -> None:
                services.check()
                screen.show([update for _ in instruments if (update := feed.get(0.02))])

            finals = run_all(instruments, Endpoint(address), timeout=20, meanwhile=follow)
            screen.show(finals)
        out.print()
        for instrument, final in zip(instruments, finals, strict=True):
            out.print(f"{final.stream}: {final.n_seen} spectra, {instrument.angle(final):.2f} degrees from the truth")
        if keep:
            note(f"Still running, with the {lines[-1]}\nCtrl-C stops everything.")
            with suppress(KeyboardInterrupt):
                services.keep_running()


class _Screen:
    """Redrawn in place on a terminal; elsewhere, a line for each stream every second."""

    def __init__(self, instruments: list[Instrument], live: Live) -> None:
        self._instruments, self._live = {one.stream: one for one in instruments}, live
        self._latest: dict[str, Update] = {}
        self._log_at = 0.0

    def show(self, updates: list[Update]) -> None:
        self._latest |= {update.stream: update for update in updates}
        shown = [(one, self._latest[name]) for name, one in self._instruments.items() if name in self._latest]
        if out.is_terminal:
            self._live.update(Group(*(self._panel(*pair) for pair in shown)), refresh=True)
        elif shown and time.monotonic() >= self._log_at:
            self._log_at = time.monotonic() + LOG_SECONDS
            out.print("\n".join(self._headline(*pair) for pair in shown))

    def _headline(self, instrument: Instrument, update: Update) -> str:
        return (
            f"{update.stream:13}{update.n_seen:6} of {instrument.count:5} spectra{update.n_relevant:6} relevant"
            f"{instrument.angle(update):8.2f} degrees off"
        )

    def _panel(self, instrument: Instrument, update: Update) -> RenderableType:
        width = max(min(out.width - 4, 100), 10)
        rows = [(i + 1, Text(_sparkline(row, width), COLOURS[i])) for i, row in enumerate(update.components)]
        drawn = table(("", ""), rows)
        drawn.show_header = False
        return Group(Text("\n" + self._headline(instrument, update), "bold"), drawn)


def _sparkline(values: Array, width: int) -> str:
    marks = " .:-=+*#" if out.options.ascii_only else "▁▂▃▄▅▆▇█"
    heights = np.array([part.mean() for part in np.array_split(values, width)])
    levels = (heights - heights.min()) / (np.ptp(heights) or 1) * (len(marks) - 1)
    return "".join(marks[round(level)] for level in levels)
