"""Suggest commands for what the page itself does not do, ready to paste into a POSIX shell."""

import shlex

from ossmf.core.settings.declaration import MAX_COMPONENTS
from ossmf.wire.address import Endpoint
from ossmf.wire.messages import RunInfo


def suggest_commands(run: RunInfo, broker: Endpoint) -> dict[str, str]:
    """Return the commands that apply to the run in its present state, keyed by their captions."""

    def command_line(command: str, *options: str) -> str:
        # The broker is always named, since the reader's OSSMF_BROKER may be one with a stream of the same name.
        options = (*options, "--broker", broker.address)
        words = [*options, "--", run.stream] if run.stream.startswith("-") else [run.stream, *options]
        return shlex.join(["ossmf", command, *words])

    this_run = "--run", str(run.run)
    commands = {}
    if run.state == "open":  # A stream has only one open run, so the command needs no --run.
        commands["Finish it"] = command_line("finish")
    if run.state in ("open", "finishing"):
        commands["Abort it"] = command_line("abort", *this_run)
    if run.n_logged > run.n_expired:
        k = _suggest_n_components(run)
        commands[f"Unmix it again, with {k} components"] = command_line("redo", *this_run, "-k", str(k))
    if run.n_components:
        commands["Export its results"] = command_line("export", *this_run)
    if run.n_logged > run.n_expired:
        commands["Export with its spectra"] = command_line("export", *this_run, "--spectra")
    if run.state in ("final", "aborted"):
        commands["Delete it for good"] = command_line("delete", *this_run)
    return commands


def _suggest_n_components(run: RunInfo) -> int:
    """Suggest one component more than the run has, or one fewer if it cannot have more."""
    requested = run.settings.get("n_components")
    k = requested if isinstance(requested, int) else max(run.n_components, 1)
    return k + 1 if k < min(MAX_COMPONENTS, run.bands) else k - 1
