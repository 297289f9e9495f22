"""How a publisher comes by its run, and what it should be told about the one that it joins."""

import logging
import uuid

from msgspec.structs import replace

from ..core.arrays import Array
from ..core.settings import ASSUMPTIONS, LATER, Settings, is_given
from ..errors import RefusedError
from ..report.wording import duration
from ..wire import limits
from ..wire import messages as m
from ..wire.about import About
from ..wire.settings import as_first_release, in_full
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
            settings=in_full(settings),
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
        try:
            opened = self._requests.ask_until_room(request, timeout)
        except RefusedError as error:
            if error.code != "malformed" or "$.settings" not in str(error):
                raise
            opened = self._open_in_old_terms(request, timeout)
        assert isinstance(opened, m.Opened)
        self.broker_is_old = opened.metadata is None
        if self.broker_is_old:
            self._check_old_broker(opened)
        else:
            self._tell_of(opened, is_for_good=bands is not None)
        return opened

    def warn_of_old_broker(self, loss: str) -> None:
        self._say(0, loss, f"{self._too_old}, so {loss}")

    @property
    def _too_old(self) -> str:
        return f"the broker at {self._requests.address} is of an earlier release"

    def _open_in_old_terms(self, request: m.Open, timeout: float) -> m.Message:
        settings = self._settings
        if settings.baseline is True or settings.counts is True:
            raise RefusedError(
                f"{self._too_old}, without baseline=True or counts=True: upgrade it", "invalid"
            ) from None
        if any(is_given(getattr(settings, name)) for name in LATER):
            raise RefusedError(f"{self._too_old}, without known spectra or memory: upgrade it", "invalid") from None
        opened = self._requests.ask_until_room(replace(request, settings=as_first_release(settings)), timeout)
        if request.bands and (undecided := [name for name in ASSUMPTIONS if settings.switch(name) == "auto"]):
            self.warn_of_old_broker(f"'auto' means off for {', '.join(undecided)}")
        return opened

    def _check_old_broker(self, opened: m.Opened) -> None:
        if self._request.new_run and opened.n_logged:
            raise RefusedError(f"{self._too_old}, without new_run: end its open run with `ossmf finish`", "mismatch")
        if self._about.metadata:
            self.warn_of_old_broker("it keeps no metadata")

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
