"""Compute the abundances that the broker's subscribers ask for."""

from ossmf.compatibility.settings import meant_by
from ossmf.core.unmixing.spectrum_cleaner import SpectrumCleaner
from ossmf.storage.results import cleaner_of, result_of
from ossmf.wire import messages as m

from .resource_errors import describe_shortage

MAX_CACHED_SCREENS = 32


class AbundanceUnmixer:
    """The unmixer answers `Unmix` requests. Each brings all that is needed but the run's screen, which is cached here.

    The screen is the protocol's name for a saved `SpectrumCleaner`.
    """

    def __init__(self, worker: str) -> None:
        self._worker_name = worker
        self._screens: dict[str, SpectrumCleaner] = {}  # The most recently used one comes last.

    def answer(self, request: m.Unmix) -> m.Unmixing:
        """Return the abundances, or the reason for a failure, or neither if the broker must send the screen."""
        reply = m.Unmixing(worker=self._worker_name, job=request.job)
        try:
            if cleaner := self._screen_for(request):
                unmixed = result_of(request.update, meant_by(request.settings), cleaner).unmix(request.spectra)
                reply.shares = m.Shares(
                    values=unmixed.abundances, amounts=unmixed.amounts, residual=unmixed.residual, status=unmixed.status
                )
        except Exception as error:
            reply.failure = (describe_shortage(error) or repr(error))[:1000]
        return reply

    def _screen_for(self, request: m.Unmix) -> SpectrumCleaner | None:
        """Return the run's screen from the cache or from the request, or None if it is in neither."""
        cleaner = self._screens.pop(request.screen, None) if request.screen else None
        if cleaner is None and (request.intake is not None or not request.screen):
            cleaner = cleaner_of(request.intake, meant_by(request.settings), request.spectra.shape[1])
        if cleaner and request.screen:
            self._screens[request.screen] = cleaner
            if len(self._screens) > MAX_CACHED_SCREENS:
                del self._screens[next(iter(self._screens))]
        return cleaner
