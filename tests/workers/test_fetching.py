"""Spectra are requested within the window, and only the awaited answers reach the inbox."""

import numpy as np
import pytest
from leases import BANDS, lease

from ossmf.wire import messages as m
from ossmf.workers.flow_control import FlowControl
from ossmf.workers.inputs.chunked_download import LOST_SECONDS
from ossmf.workers.inputs.inbox import Inbox
from ossmf.workers.schedules.fetching import MAX_INBOX_BYTES, FetchSchedule


class FakeModel:
    """This fake takes all the spectra that it is given."""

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
def flow_control():
    return FlowControl()


@pytest.fixture
def fetching(inbox, flow_control):
    return FetchSchedule(lease(), inbox, flow_control, start=0)


def requested_positions(fetching, now=0):
    return [fetch.position for fetch in fetching.requests(now)]


def test_a_request_is_repeated_only_once_a_later_heartbeat_has_overtaken_it(fetching, flow_control):
    assert requested_positions(fetching) == [0]
    early, late = flow_control.note_heartbeat(LOST_SECONDS), flow_control.note_heartbeat(LOST_SECONDS + 1)
    flow_control.note_answer(early, now=100)
    assert requested_positions(fetching, now=100) == []
    flow_control.note_answer(late, now=100)
    assert requested_positions(fetching, now=100) == [0]


def test_a_backlog_is_asked_for_in_chunks_that_fill_the_window(fetching, flow_control):
    fetching.receive(records(0, 10, more=10**6), 0)
    fetches = list(fetching.requests(0))
    assert [fetch.position for fetch in fetches] == [10 + number * fetches[0].most for number in range(len(fetches))]
    assert 1 <= sum(fetch.most for fetch in fetches) * BANDS * 8 / flow_control.window.bytes < 1.3


def test_only_the_awaited_records_count(fetching, inbox):
    requested_positions(fetching)
    answers = records(10, 5), records(0, 7, skip=3), records(0, 7, skip=3)
    assert [fetching.receive(answer, 0) for answer in answers] == [False, True, False]
    assert (inbox.count, requested_positions(fetching)) == (10, [10])


def test_a_full_inbox_stops_the_requests_until_it_has_room(fetching, inbox):
    count = MAX_INBOX_BYTES // (8 * BANDS) + 1
    fetching.receive(records(0, count), 0)
    assert requested_positions(fetching) == []
    inbox.feed(FakeModel())
    assert requested_positions(fetching) == [count]


@pytest.mark.parametrize(
    ("answer", "is_caught_up", "is_drained"),
    [({}, True, False), ({"more": 1}, False, False), ({"end": True}, False, True)],
)
def test_what_an_empty_inbox_means(fetching, inbox, answer, is_caught_up, is_drained):
    fetching.receive(records(0, 5, **answer), 0)
    assert (fetching.is_caught_up, fetching.is_drained) == (False, False)
    inbox.feed(FakeModel())
    assert (fetching.is_caught_up, fetching.is_drained) == (is_caught_up, is_drained)


def test_the_end_of_a_run_holds_though_an_earlier_answer_comes_late(fetching):
    fetching.receive(records(0, end=True), 0)
    fetching.receive(records(0), 0)
    assert (fetching.is_drained, requested_positions(fetching, 100)) == (True, [])
