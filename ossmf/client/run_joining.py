"""How a publisher comes by its run, and what it should be told about the one that it joins."""

import logging
import uuid

from msgspec.structs import replace

from ossmf.compatibility import older_brokers
from ossmf.compatibility.settings import as_stated
from ossmf.core.arrays import Array
from ossmf.core.settings.validation import Settings
from ossmf.errors import RefusedError
from ossmf.presentation.wording import duration
from ossmf.wire import limits
from ossmf.wire import messages as m
from ossmf.wire.run_description import About

from .requests import Requests

log = logging.getLogger(__name__)


class Joining:
    def __init__(
        self,
        requests: Requests,
        stream: str,
        *,
        settings: Settings,
        about: About,
        axis: Array | None,
        new_run: bool | None,
        resample: bool,
    ) -> None:
        about.check()
        self._requests, self._settings, self._about = requests, settings, about
        self._request = m.Open(
            stream=stream,
            settings=as_stated(settings),
            axis=axis,
            axis_unit=about.axis_unit,
            coord_names=about.coord_names,
            metadata=about.metadata,
            origin=about.origin,
            new_run=new_run,
            resample=resample,
            publisher=uuid.uuid4().hex,
        )
        self._said: set[tuple[int, str]] = set()
        self.broker_is_old = False

    def open(self, bands: int | None, timeout: float) -> m.Opened:
        """Join or begin a run; without `bands`, only check against the open one."""
        axis = self._request.axis
        if (known := bands if axis is None else axis.size) is not None:
            limits.check_bands(known, axis)
            self._settings.check_bands(known)
        request = replace(self._request, bands=bands)
        address, losses = self._requests.address, list[str]()
        try:
            opened = self._requests.ask_until_room(request, timeout)
        except RefusedError as error:
            if not older_brokers.refuses_settings(error):
                raise
            opened = None
        if opened is None:
            request, losses = older_brokers.open_in_dialect_1(request, self._settings, address=address)
            opened = self._requests.ask_until_room(request, timeout)
        assert isinstance(opened, m.Opened)
        self.broker_is_old = older_brokers.speaks_dialect_1(opened)
        if self.broker_is_old:
            losses += older_brokers.losses_in_dialect_1(request, opened, address=address)
        else:
            self._tell_of(opened, is_for_good=bands is not None)
        for loss in losses:
            self.warn_of_old_broker(loss)
        return opened

    def warn_of_old_broker(self, loss: str) -> None:
        self._say(0, loss, f"{older_brokers.is_older(self._requests.address)}, so {loss}")

    def _tell_of(self, opened: m.Opened, *, is_for_good: bool) -> None:
        stream, name = self._request.stream, f"run {opened.run} of {self._request.stream!r}"
        if opened.left_open and is_for_good:
            self._say(
                opened.run, "left", f"run {opened.left_open} of {stream!r} had been left open, and is now finished"
            )
        if opened.abandoned_for and self._request.new_run is None:
            self._say(
                opened.run,
                "abandoned",
                f"joining {name}, which holds {opened.n_logged} spectra and has had no publisher for "
                f"{duration(opened.abandoned_for)}. If this is another sample, the two will be mixed: "
                "pass new_run=True to begin afresh",
            )
        theirs = {**(opened.metadata or {}), "axis_unit": opened.axis_unit}
        for field, ours in {**self._about.metadata, "axis_unit": self._about.axis_unit}.items():
            if ours is not None and theirs.get(field) not in (None, ours):
                self._say(opened.run, field, f"{name} keeps its {field}={theirs[field]!r}, and does not take {ours!r}")

    def _say(self, run: int, subject: str, warning: str) -> None:
        if (run, subject) not in self._said:
            self._said.add((run, subject))
            log.warning("%s", warning)
