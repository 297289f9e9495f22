"""Test which cause a sender names when its timeout passes, on a clock that the test controls."""

from types import SimpleNamespace

import pytest
from processes import free_port

from ossmf import UnavailableError
from ossmf.client.sender import Sender
from ossmf.wire import messages as m
from ossmf.wire.address import Endpoint
from ossmf.wire.connection import Connection

DISK_FULL = m.Ack(seq=0, busy="the disk is full", full=True)
NO_WORKER = m.Ack(seq=0, busy="the run is too far behind", workers=0)


@pytest.mark.parametrize(
    ("replies", "cause"),
    [
        ({1: DISK_FULL}, "the disk is full"),
        ({1: NO_WORKER, 3: DISK_FULL}, "the disk is full"),
        ({3: DISK_FULL, 4: NO_WORKER}, "no worker has connected"),
    ],
)
def test_the_cause_is_that_of_the_latest_reply_whenever_it_came(monkeypatch, replies, cause):
    monkeypatch.setattr("ossmf.client.sender.time", SimpleNamespace(monotonic=iter([0, 4.5]).__next__))
    sender = Sender(Connection(Endpoint(f"tcp://127.0.0.1:{free_port()}")), "s", timeout=4)
    for seconds, reply in replies.items():
        sender._handle_reply(reply, now=seconds)
    with pytest.raises(UnavailableError, match=cause):
        sender._check_timeout(since=0)
    sender.stop()
