"""What clients and workers do when their broker is of an older release."""

from typing import Any

from msgspec.structs import replace

from ossmf.core.settings.validation import ASSUMPTIONS, Settings
from ossmf.errors import RefusedError
from ossmf.wire import messages as m

from .settings import as_dialect_1, meant_by, optional_in_use


def is_older(address: str) -> str:
    """Return the words that begin each error and warning about such a broker."""
    return f"the broker at {address} is of an earlier release"


def refuses_message_type(error: m.Error) -> bool:
    return error.code == "malformed" and "`$.type`" in error.message


def refuses_settings(error: RefusedError) -> bool:
    return error.code == "malformed" and "$.settings" in str(error)


def check_serves_workers(leases: m.Leases) -> None:
    if leases.dialect < m.DIALECT:
        raise RefusedError("the broker is of an earlier release than this worker: upgrade it first", "invalid")


# Opening a run


def open_in_dialect_1(request: m.Open, settings: Settings, *, address: str) -> tuple[m.Open, list[str]]:
    """Return the request to try once the broker has refused the settings, and what the run loses by it.

    Raises a RefusedError if the user has asked for something that dialect 1 cannot say.
    """
    if settings.baseline is True or settings.counts is True:
        raise RefusedError(f"{is_older(address)}, without baseline=True or counts=True: upgrade it", "invalid")
    if lacking := [name for name in optional_in_use(settings) if name != "known_names"]:
        raise RefusedError(f"{is_older(address)}, without the setting {' or '.join(lacking)}: upgrade it", "invalid")
    undecided = [name for name in ASSUMPTIONS if settings.switch(name) == "auto"]
    losses = [f"'auto' means off for {', '.join(undecided)}"] if request.bands and undecided else []
    return replace(request, settings=as_dialect_1(settings)), losses


def speaks_dialect_1(opened: m.Opened) -> bool:
    return opened.metadata is None


def losses_in_dialect_1(request: m.Open, opened: m.Opened, *, address: str) -> list[str]:
    """Say which parts of the request such a broker has ignored. Raises a RefusedError if that would mix two runs."""
    if request.new_run and opened.n_logged:
        raise RefusedError(f"{is_older(address)}, without new_run: end its open run with `ossmf finish`", "mismatch")
    return ["it keeps no metadata"] if request.metadata else []


# Reading its answers


def settings_of(record: m.Record) -> Settings:
    return meant_by(record.in_full or record.settings)


def n_logged_in(record: m.Record) -> int:
    """Return the number of the run's spectra. Dialect 1 tells only how many have been unmixed."""
    if record.info:
        return record.info.n_logged
    return record.update.n_seen if record.update else 0


def with_settings_joined(status: dict[str, Any]) -> dict[str, Any]:
    """Gather under "settings" all that a run's status, given as plain values, spreads over several fields."""
    joined = dict(status)
    later = joined.pop("assume") | {"memory": joined.pop("memory")} | joined.pop("further_settings", {})
    return joined | {"settings": joined["settings"] | later}
