"""A lease such as the broker would give a worker."""

from ossmf.wire import messages as m
from ossmf.wire.settings import StatedSettings

BANDS = 20


def lease(method="adaptive", reported=0):
    settings = StatedSettings(n_components=3, method=method)
    return m.Lease(lease="L", stream="s", run=1, settings=settings, bands=BANDS, reported=reported, checkpointed=0)
