"""What the commands print. Names from users are never read as markup."""

import logging
import sys
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

import msgspec
from rich import progress
from rich.console import Console
from rich.table import Table
from rich.text import Text

from ossmf.presentation import wording
from ossmf.wire.update import Update

out = Console(markup=False, emoji=False, highlight=False)
if not out.is_terminal:
    out.width = 400  # a pipe has no width, and whoever reads it wants whole lines
err = Console(stderr=True, markup=False, emoji=False, highlight=False)

LOG_SECONDS = 5.0


class Bars:
    """Progress on standard error: bars on a terminal, a line now and then elsewhere."""

    def __init__(self, shown: progress.Progress) -> None:
        self._shown = shown
        self._tasks: dict[str, progress.TaskID] = {}
        self._logged_at: dict[str, float] = {}

    def show(self, name: str, stage: str, done: int, total: int | None) -> None:
        now = time.monotonic()
        if name not in self._tasks:
            self._tasks[name], self._logged_at[name] = self._shown.add_task(name, total=total), now
        self._shown.update(self._tasks[name], description=f"{name}: {stage}", completed=done, total=total)
        if not err.is_terminal and now - self._logged_at[name] > LOG_SECONDS:
            self._logged_at[name] = now
            note(f"{name}: {stage} {done}" + (f" of {total}" if total else ""))


@contextmanager
def bars() -> Iterator[Bars]:
    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeElapsedColumn(),
    )
    logs = [one for one in logging.root.handlers if isinstance(one, logging.StreamHandler) and one.stream is sys.stderr]
    shown = progress.Progress(*columns, console=err, transient=True, disable=not err.is_terminal)
    with shown, ExitStack() as undo:
        for handler in logs:  # rich has put in a standard error that prints above the bars
            undo.callback(setattr, handler, "stream", handler.stream)
            handler.setStream(sys.stderr)
        yield Bars(shown)


def note(text: str) -> None:
    err.print(text, soft_wrap=True)


def table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> Table:
    made = Table(box=None, pad_edge=False)
    for heading in headings:
        made.add_column(heading, overflow="fold")
    for row in rows:
        made.add_row(*(cell if isinstance(cell, Text) else Text(str(cell)) for cell in row))
    return made


def describe(update: Update) -> str:
    line = (
        f"{update.stream} run {update.run} {'final' if update.final else 'update'}: "
        f"{len(update.components)} components from {update.n_seen} spectra "
        f"({update.n_rejected} rejected, {update.n_relevant} relevant, {update.n_solves} solves)"
    )
    more: list[str] = []
    if update.final and len(update.components):
        more = details(msgspec.structs.asdict(update))
    elif len(update.components):
        line = "; ".join([line, *standing(update.assumptions, update.uncertainty)])
    return "\n  ".join([line, *more, *(f"warning: {warning}" for warning in update.warnings)])


def describe_spectrum(found: Mapping[str, Any]) -> str:
    """From one of `Abundances.to_dicts`."""
    shares = " ".join("     -" if share is None else f"{share:.4f}" for share in found["abundances"])
    return f"{found['position']:>7}  {shares}  {found['status']}  {printable(found['label'] or '')}".rstrip()


def printable(text: str) -> str:
    """Users' text must not reach the terminal as control codes."""
    return "".join(character if character.isprintable() else "?" for character in text)


def standing(assumptions: Mapping[str, bool], uncertainty: Iterable[float | None]) -> list[str]:
    known = {"allows for": wording.allowances(assumptions), "uncertainty in degrees": wording.degrees(uncertainty)}
    return [f"{what}: {words}" for what, words in known.items() if words]


def details(found: Mapping[str, Any]) -> list[str]:
    """From the fields of an update."""
    lines = ["refinement: {refinement}; noise {noise:.3g}; {explained:.2%} of the variance explained".format_map(found)]
    lines += standing(found["assumptions"], found["uncertainty"])
    if named := [f"{number} is {printable(name)}" for number, name in enumerate(found["names"], 1) if name]:
        lines.append(f"known: {', '.join(named)}")
    if found["n_empty"]:
        lines.append(f"empty: {found['n_empty']} of the spectra")
    for verb in "rejected", "repaired":
        if found[verb]:
            lines.append(
                f"{verb}: " + ", ".join(f"{n} {reason.replace('_', ' ')}" for reason, n in found[verb].items())
            )
    return lines
