import math

import numpy as np
import pytest

from ossmf.wire import messages as m
from ossmf.workers.fetching import QUEUE_BYTES, RETRY_SECONDS, Fetching
from ossmf.workers.inbox import Inbox


class Sink:
    """In place of a model."""

    n_seen = checksum = 0

    def feed(self, spectra):
        self.n_seen += len(spectra)
        return len(spectra)


def records(position, count=0, skip=0, more=False, end=False):
    blocks = [np.ones((count, 8))] if count else []
    return m.Records(lease="L", position=position, skip=skip, blocks=blocks, suspect=False, more=more, end=end)


@pytest.fixture
def inbox():
    return Inbox()


@pytest.fixture
def fetching(inbox):
    return Fetching("L", inbox, now=0)


def test_a_checkpoint_is_asked_for_until_one_loads(fetching):
    first = fetching.request(0)
    assert (type(first), first.lease, first.before) == (m.Resume, "L", None)
    assert (fetching.request(RETRY_SECONDS - 0.01), fetching.wake_at) == (None, RETRY_SECONDS)
    assert type(fetching.request(RETRY_SECONDS)) is m.Resume
    fetching.go_back(900, now=RETRY_SECONDS)
    assert fetching.request(RETRY_SECONDS).before == 900
    fetching.start(400, now=RETRY_SECONDS)
    fetch = fetching.request(RETRY_SECONDS)
    assert (type(fetch), fetch.position) == (m.Fetch, 400)


def test_only_the_awaited_records_count(fetching, inbox):
    assert not fetching.receive(records(0, 10), 0)
    fetching.start(100, now=0)
    fetching.request(0)
    answers = records(110, 5), records(100, 7, skip=3), records(100, 7, skip=3)
    assert [fetching.receive(answer, 0) for answer in answers] == [False, True, False]
    assert (inbox.count, fetching.request(0).position) == (10, 110)


def test_a_full_inbox_stops_the_asking_until_it_has_room(fetching, inbox):
    count = QUEUE_BYTES // 64
    fetching.start(0, now=0)
    fetching.receive(records(0, count), 0)
    assert (fetching.request(100), fetching.wake_at) == (None, math.inf)
    inbox.feed(Sink())
    assert fetching.request(100).position == count


@pytest.mark.parametrize(
    ("answer", "caught_up", "drained"),
    [({}, True, False), ({"more": True}, False, False), ({"end": True}, False, True)],
)
def test_what_an_empty_inbox_means(fetching, inbox, answer, caught_up, drained):
    fetching.start(0, now=0)
    fetching.receive(records(0, 5, **answer), 0)
    assert (fetching.caught_up, fetching.drained) == (False, False)
    inbox.feed(Sink())
    assert (fetching.caught_up, fetching.drained) == (caught_up, drained)


def test_the_end_stands_though_an_earlier_answer_comes_late(fetching):
    fetching.start(0, now=0)
    fetching.receive(records(0, end=True), 0)
    fetching.receive(records(0), 0)
    assert (fetching.drained, fetching.request(100)) == (True, None)
