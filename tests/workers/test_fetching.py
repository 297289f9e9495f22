import numpy as np
import pytest
from leases import BANDS, lease

from ossmf.wire import messages as m
from ossmf.workers.flow_control import FlowControl
from ossmf.workers.schedules.chunked_requests import LOST_SECONDS
from ossmf.workers.schedules.fetching import QUEUE_BYTES, Fetching
from ossmf.workers.schedules.inbox import Inbox


class Sink:
    """In place of a model."""

    n_seen = checksum = 0

    def feed(self, spectra, sources):
        self.n_seen += len(spectra)
        return len(spectra)


def records(position, count=0, skip=0, more=0, end=False):
    blocks, n_logged = [np.ones((count, BANDS))] if count else [], position + skip + count + more
    return m.Records(
        lease="L", position=position, skip=skip, blocks=blocks, suspect=False, more=more > 0, end=end, n_logged=n_logged
    )


@pytest.fixture
def inbox():
    return Inbox()


@pytest.fixture
def line():
    return FlowControl()


@pytest.fixture
def fetching(inbox, line):
    return Fetching(lease(), inbox, line, start=0)


def asked(fetching, now=0):
    return [fetch.position for fetch in fetching.requests(now)]


def test_a_request_is_repeated_only_once_a_later_heartbeat_has_overtaken_it(fetching, line):
    assert asked(fetching) == [0]
    early, late = line.beat(LOST_SECONDS), line.beat(LOST_SECONDS + 1)
    line.answered(early, now=100)
    assert asked(fetching, now=100) == []
    line.answered(late, now=100)
    assert asked(fetching, now=100) == [0]


def test_a_backlog_is_asked_for_in_pieces_that_fill_the_window(fetching, line):
    fetching.receive(records(0, 10, more=10**6), 0)
    fetches = list(fetching.requests(0))
    assert [one.position for one in fetches] == [10 + number * fetches[0].most for number in range(len(fetches))]
    assert 1 <= sum(one.most for one in fetches) * BANDS * 8 / line.window.bytes < 1.3


def test_only_the_awaited_records_count(fetching, inbox):
    asked(fetching)
    answers = records(10, 5), records(0, 7, skip=3), records(0, 7, skip=3)
    assert [fetching.receive(answer, 0) for answer in answers] == [False, True, False]
    assert (inbox.count, asked(fetching)) == (10, [10])


def test_a_full_inbox_stops_the_asking_until_it_has_room(fetching, inbox):
    count = QUEUE_BYTES // (8 * BANDS) + 1
    fetching.receive(records(0, count), 0)
    assert asked(fetching) == []
    inbox.feed(Sink())
    assert asked(fetching) == [count]


@pytest.mark.parametrize(
    ("answer", "caught_up", "drained"), [({}, True, False), ({"more": 1}, False, False), ({"end": True}, False, True)]
)
def test_what_an_empty_inbox_means(fetching, inbox, answer, caught_up, drained):
    fetching.receive(records(0, 5, **answer), 0)
    assert (fetching.caught_up, fetching.drained) == (False, False)
    inbox.feed(Sink())
    assert (fetching.caught_up, fetching.drained) == (caught_up, drained)


def test_the_end_stands_though_an_earlier_answer_comes_late(fetching):
    fetching.receive(records(0, end=True), 0)
    fetching.receive(records(0), 0)
    assert (fetching.drained, asked(fetching, 100)) == (True, [])
