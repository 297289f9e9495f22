"""The commands for what the page itself does not do, ready to paste into a POSIX shell."""

import shlex

from ossmf.core.settings.declaration import MAX_COMPONENTS
from ossmf.wire.address import Endpoint
from ossmf.wire.messages import RunInfo


def commands(run: RunInfo, broker: Endpoint) -> dict[str, str]:
    """By what each does."""

    def line(command: str, *options: str) -> str:
        # The broker is always named, since the reader's OSSMF_BROKER may be one with a stream of the same name.
        options = (*options, "--broker", broker.address)
        words = [*options, "--", run.stream] if run.stream.startswith("-") else [run.stream, *options]
        return shlex.join(["ossmf", command, *words])

    this_run, found = ("--run", str(run.run)), {}
    if run.state == "open":  # a stream has only one such
        found["Finish it"] = line("finish")
    if run.state in ("open", "finishing"):
        found["Abort it"] = line("abort", *this_run)
    if run.n_logged > run.n_expired:
        k = _another_count(run)
        found[f"Unmix it again, with {k} components"] = line("redo", *this_run, "-k", str(k))
    if run.n_components:
        found["Export its results"] = line("export", *this_run)
    if run.n_logged > run.n_expired:
        found["Export with its spectra"] = line("export", *this_run, "--spectra")
    if run.state in ("final", "aborted"):
        found["Delete it for good"] = line("delete", *this_run)
    return found


def _another_count(run: RunInfo) -> int:
    asked = run.settings.get("n_components")
    k = asked if isinstance(asked, int) else max(run.n_components, 1)
    return k + 1 if k < min(MAX_COMPONENTS, run.bands) else k - 1
