"""Abundances for the broker's subscribers. Each job brings all that it needs, but a screen that has come before."""

from ossmf.compatibility.settings import meant_by
from ossmf.core.unmixing.intake import Intake
from ossmf.storage.results import intake_of, result_of
from ossmf.wire import messages as m

from .resource_errors import lack_in

KEPT_SCREENS = 32


class Unmixer:
    def __init__(self, worker: str) -> None:
        self._worker = worker
        self._screens: dict[str, Intake] = {}  # the one used last comes last

    def answer(self, order: m.Unmix) -> m.Unmixing:
        reply = m.Unmixing(worker=self._worker, job=order.job)
        try:
            if intake := self._intake(order):
                found = result_of(order.update, meant_by(order.settings), intake).unmix(order.spectra)
                reply.shares = m.Shares(
                    values=found.abundances, amounts=found.amounts, residual=found.residual, status=found.status
                )
        except Exception as error:
            reply.failure = (lack_in(error) or repr(error))[:1000]
        return reply

    def _intake(self, order: m.Unmix) -> Intake | None:
        intake = self._screens.pop(order.screen, None) if order.screen else None
        if intake is None and (order.intake is not None or not order.screen):
            intake = intake_of(order.intake, meant_by(order.settings), order.spectra.shape[1])
        if intake and order.screen:
            self._screens[order.screen] = intake
            if len(self._screens) > KEPT_SCREENS:
                del self._screens[next(iter(self._screens))]
        return intake
