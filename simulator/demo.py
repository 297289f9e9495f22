"""Run three simulated instruments through a real broker and worker, and show their components as they converge."""

import os
import tempfile
import time
from contextlib import suppress

import numpy as np
from rich.console import Group, RenderableType
from rich.live import Live
from rich.text import Text

from ossmf.cli.display import make_table, print_note, stdout
from ossmf.cli.supervisor import Supervisor
from ossmf.client.subscriber import Subscriber
from ossmf.core.arrays import Array
from ossmf.wire.address import Endpoint
from ossmf.wire.update import Update

from .effects import Effects
from .instruments import SimulatedInstrument, run_instruments
from .synthetic import SimulatedSample

FLUORESCENT = Effects(fluorescence=1.0)
SAMPLES = {
    "raman-map": SimulatedSample(3, bands=400, count=6400, snr=25, purity=0.95, width=80, seed=1, effects=FLUORESCENT),
    "infrared-map": SimulatedSample(4, bands=250, count=8100, snr=25, purity=0.9, width=90, seed=2),
    "tablet-map": SimulatedSample(5, bands=600, count=10_000, snr=20, purity=0.8, width=100, seed=3),
}
COLOURS = ("cyan", "yellow", "magenta", "green", "blue")
PRINT_SECONDS = 1.0


def run_demo(seconds: float, *, port: int, keep: bool) -> None:
    instruments = [
        SimulatedInstrument.from_sample(sample, name, sample.count / seconds, {"n_components": sample.n_components})
        for name, sample in SAMPLES.items()
    ]
    for name in "OSSMF_KEY", "OSSMF_KEYS":  # Those keys are for another broker.
        os.environ.pop(name, None)
    # Windows cannot delete a file that a virus scanner, say, still has open.
    scratch = tempfile.TemporaryDirectory(prefix="ossmf-demo-", ignore_cleanup_errors=True)
    with scratch as folder, Supervisor() as supervisor:
        address, announcements = supervisor.start([f"--data-dir={folder}"], port=port, workers=1)
        print_note("\n".join(announcements))
        with Subscriber(address) as feed, Live(console=stdout, auto_refresh=False) as live:
            display = _DemoDisplay(instruments, live)

            def check_and_redraw() -> None:
                supervisor.restart_dead_services()
                display.show([update for _ in instruments if (update := feed.get(0.02))])

            finals = run_instruments(instruments, Endpoint(address), timeout=20, on_poll=check_and_redraw)
            display.show(finals)
        stdout.print()
        for instrument, final in zip(instruments, finals, strict=True):
            degrees = instrument.degrees_from_truth(final)
            stdout.print(f"{final.stream}: {final.n_seen} spectra, {degrees:.2f} degrees from the truth")
        if keep:
            print_note(f"Still running, with the {announcements[-1]}\nCtrl-C stops everything.")
            with suppress(KeyboardInterrupt):
                supervisor.keep_running()


class _DemoDisplay:
    """Redraws the components in place on a terminal. Elsewhere it prints a line for each stream every second."""

    def __init__(self, instruments: list[SimulatedInstrument], live: Live) -> None:
        self._instruments = {instrument.stream: instrument for instrument in instruments}
        self._live = live
        self._latest: dict[str, Update] = {}
        self._next_print_at = 0.0

    def show(self, updates: list[Update]) -> None:
        self._latest |= {update.stream: update for update in updates}
        streams = [
            (instrument, self._latest[name]) for name, instrument in self._instruments.items() if name in self._latest
        ]
        if stdout.is_terminal:
            self._live.update(Group(*(self._panel(*pair) for pair in streams)), refresh=True)
        elif streams and time.monotonic() >= self._next_print_at:
            self._next_print_at = time.monotonic() + PRINT_SECONDS
            stdout.print("\n".join(self._headline(*pair) for pair in streams))

    def _headline(self, instrument: SimulatedInstrument, update: Update) -> str:
        return (
            f"{update.stream:13}{update.n_seen:6} of {instrument.count:5} spectra{update.n_relevant:6} relevant"
            f"{instrument.degrees_from_truth(update):8.2f} degrees off"
        )

    def _panel(self, instrument: SimulatedInstrument, update: Update) -> RenderableType:
        width = max(min(stdout.width - 4, 100), 10)
        rows = [(i + 1, Text(_sparkline(row, width), COLOURS[i])) for i, row in enumerate(update.components)]
        sparklines = make_table(("", ""), rows)
        sparklines.show_header = False
        return Group(Text("\n" + self._headline(instrument, update), "bold"), sparklines)


def _sparkline(values: Array, width: int) -> str:
    characters = " .:-=+*#" if stdout.options.ascii_only else "▁▂▃▄▅▆▇█"
    heights = np.array([part.mean() for part in np.array_split(values, width)])
    levels = (heights - heights.min()) / (np.ptp(heights) or 1) * (len(characters) - 1)
    return "".join(characters[round(level)] for level in levels)
