"""Join or begin a publisher's run, and warn of anything about that run that its user may not expect."""

import logging
import uuid
from functools import partial

from msgspec.structs import replace

from ossmf.compatibility.older_brokers import Dialect1Fallback
from ossmf.compatibility.settings import as_stated
from ossmf.core.arrays import Array
from ossmf.core.settings.validation import Settings
from ossmf.presentation.wording import duration
from ossmf.wire import limits
from ossmf.wire import messages as m
from ossmf.wire.run_description import RunDescription

from .requests import Requests

log = logging.getLogger(__name__)


class RunJoiner:
    """The joiner sends a publisher's `Open` requests, and gives each warning once for a run."""

    def __init__(
        self,
        requests: Requests,
        stream: str,
        *,
        settings: Settings,
        description: RunDescription,
        axis: Array | None,
        new_run: bool | None,
        resample: bool,
    ) -> None:
        description.check()
        self._requests = requests
        self._settings = settings
        self._description = description
        self._request = m.Open(
            stream=stream,
            settings=as_stated(settings),
            axis=axis,
            axis_unit=description.axis_unit,
            coord_names=description.coord_names,
            metadata=description.metadata,
            origin=description.origin,
            new_run=new_run,
            resample=resample,
            publisher=uuid.uuid4().hex,
        )
        self._warned_of: set[tuple[int, str]] = set()
        self.fallback = Dialect1Fallback(settings, address=requests.address, log=log)

    def open(self, bands: int | None, timeout: float) -> m.Opened:
        """Join or begin a run. Without `bands`, only check the settings and the axis against the open run."""
        axis = self._request.axis
        n_bands = bands if axis is None else axis.size
        if n_bands is not None:
            limits.check_bands(n_bands, axis)
            self._settings.check_bands(n_bands)
        ask = partial(self._requests.ask_until_not_full, timeout=timeout)
        opened = self.fallback.open(replace(self._request, bands=bands), ask)
        if not self.fallback.is_in_use:
            self._warn_about_run(opened, has_joined=bands is not None)
        return opened

    def _warn_about_run(self, opened: m.Opened, *, has_joined: bool) -> None:
        """Warn of a run that `new_run` has finished, of one that seems abandoned, and of metadata that differs."""
        stream = self._request.stream
        run_name = f"run {opened.run} of {stream!r}"
        if opened.left_open and has_joined:
            warning = f"run {opened.left_open} of {stream!r} had been left open, and is now finished"
            self._warn_once(warning, run=opened.run, subject="left")
        if opened.abandoned_for and self._request.new_run is None:
            self._warn_once(
                f"joining {run_name}, which holds {opened.n_logged} spectra and has had no publisher for "
                f"{duration(opened.abandoned_for)}. If this is another sample, the two will be mixed: "
                "pass new_run=True to begin afresh",
                run=opened.run,
                subject="abandoned",
            )
        run_values = {**(opened.metadata or {}), "axis_unit": opened.axis_unit}
        for field, own_value in {**self._description.metadata, "axis_unit": self._description.axis_unit}.items():
            if own_value is not None and run_values.get(field) not in (None, own_value):
                warning = f"{run_name} keeps its {field}={run_values[field]!r}, and does not take {own_value!r}"
                self._warn_once(warning, run=opened.run, subject=field)

    def _warn_once(self, warning: str, *, run: int, subject: str) -> None:
        if (run, subject) not in self._warned_of:
            self._warned_of.add((run, subject))
            log.warning("%s", warning)
