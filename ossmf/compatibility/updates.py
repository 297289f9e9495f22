"""Complete an update of dialect 1, whether it comes from an older worker or broker or from an older log."""

from msgspec.structs import replace

from ossmf.core.settings.validation import Settings
from ossmf.wire.update import Update


def with_assumptions(update: Update, settings: Settings) -> Update:
    """Fill in the assumptions if the update states none. Dialect 1 could assume nothing but a forced `normalize`."""
    if update.assumptions:
        return update
    assumptions = {"normalize": settings.normalize is True, "baseline": False, "counts": False}
    return replace(update, assumptions=assumptions, divided_by_sum=settings.normalize is True)
