"""`Subscriber`, with which a program follows the updates and abundances of runs."""

import math
import os
import weakref

from ossmf.errors import InputError
from ossmf.wire import limits
from ossmf.wire import messages as m
from ossmf.wire.address import Endpoint
from ossmf.wire.update import Update

from .abundance_subscription import AbundanceSubscription
from .subscription import Subscription


class Subscriber(Subscription[Update]):
    """Follow the updates of one stream or of all, by iterating with `for` or `async for`, or by calling `get`.

    The current state comes first, and then each change. A subscriber that falls behind gets each run's latest state,
    and never misses a final update. Use it in a `with` or `async with` block, or call `close`.

    Parameters
    ----------
    broker : str, optional
        The broker's address, such as "tcp://127.0.0.1:5570". The default is the environment variable OSSMF_BROKER,
        or else that address.
    stream : str, optional
        The name of the stream, which need not exist yet. By default every stream is followed.
    run : int, optional
        Only this run of the stream is followed, however old it is. The iteration then ends with its final update.
    key : str or path-like, optional
        A key file from `ossmf keygen`. The default is the file that OSSMF_KEY names, or else no key.
    timeout : float, optional
        `UnavailableError` is raised once the broker has been away for this many seconds. By default the subscriber
        logs a warning and waits for the broker to come back. A key that stops being listed gives `RefusedError` after
        this long, or after 20 seconds by default.

    Raises
    ------
    InputError
        If an argument cannot be used.
    RefusedError
        If the broker does not admit the key.
    UnavailableError
        If the broker is absent at the start, whatever the timeout.

    See Also
    --------
    Update : The state of a run at one moment.
    Abundances : A block of unmixed spectra.
    Publisher : Send the spectra of a run.

    Examples
    --------
    Print each update of a stream until a run ends::

        from ossmf import Subscriber

        with Subscriber("tcp://127.0.0.1:5570", "raman-1") as feed:
            for update in feed:
                print(update.run, update.n_seen, update.flags)
                if update.final:
                    break

    Follow the stream's first run without blocking an event loop::

        import asyncio
        from ossmf import Subscriber

        async def follow():
            async with Subscriber("tcp://127.0.0.1:5570", "raman-1", run=1) as feed:
                async for update in feed:
                    print(update.n_seen, update.final)

        asyncio.run(follow())
    """

    def __init__(
        self,
        broker: str | None = None,
        stream: str | None = None,
        *,
        run: int | None = None,
        key: str | os.PathLike[str] | None = None,
        timeout: float | None = None,
    ) -> None:
        if stream is not None:
            limits.check_name(stream)
        if not (timeout is None or timeout > 0):
            raise InputError("timeout must be above zero, or None")
        self._stream = stream
        self._run = run
        self._cursor: str | None = None
        self._abundance_subscriptions: weakref.WeakSet[AbundanceSubscription] = weakref.WeakSet()
        super().__init__(Endpoint.of(broker, key), math.inf if timeout is None else timeout)

    def abundances(self, start: int | None = None) -> AbundanceSubscription:
        """Follow the abundances of every spectrum of one run, in order and in blocks, until that run ends.

        Parameters
        ----------
        start : int, optional
            The position of the first spectrum in the stream's latest run, or in this subscriber's `run`. The default
            is the next spectrum to arrive, even if that is in the next run.

        Returns
        -------
        iterator of Abundances
            Like a subscriber, it works with `for` and `async for`, and has the methods `get` and `close`.

        Raises
        ------
        InputError
            If this subscriber follows every stream, or is closed.
        RefusedError
            If the spectrum at `start` has expired from the log.
        """
        if self._is_closed:
            raise InputError("this subscriber is closed")
        if self._stream is None:
            raise InputError("abundances are those of one stream: give the subscriber its name")
        start = None if start is None else limits.as_whole_number(start, "start", least=0)
        subscription = AbundanceSubscription(
            self._broker, self._stream, run=self._run, start=start, timeout=self._timeout
        )
        self._abundance_subscriptions.add(subscription)
        return subscription

    def close(self) -> None:
        """Disconnect from the broker, and close the iterators that `abundances` has returned."""
        for subscription in self._abundance_subscriptions:
            subscription.close()
        super().close()

    def _next_request(self, wait: float) -> m.Message:
        return m.Follow(stream=self._stream, run=self._run, cursor=self._cursor, wait=wait)

    def _handle_reply(self, reply: m.Message) -> None:
        assert isinstance(reply, m.Updates)
        self._unread.extend(reply.updates)
        self._has_ended = self._run is not None and any(update.final for update in reply.updates)
        self._cursor = reply.cursor
