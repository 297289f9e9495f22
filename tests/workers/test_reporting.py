"""Reports are sent when they are due, and are repeated until the broker has accepted them."""

import math

import pytest
from leases import BANDS, lease
from synthetic_spectra import mixtures

from ossmf.compatibility.settings import meant_by
from ossmf.core.online.model import Model
from ossmf.workers.schedules.reporting import (
    RELEVANT_SECONDS,
    REPEAT_SECONDS,
    REPORT_SECONDS,
    SOLVE_WAIT_SECONDS,
    ReportSchedule,
)

Y = mixtures(2000, bands=BANDS)[0]
LATER = 2 * REPEAT_SECONDS


@pytest.fixture
def model():
    new = Model.empty(meant_by(lease().settings), BANDS)
    new.consume(Y[:600])
    return new


@pytest.fixture
def reporting(model):
    """Return a schedule whose first report went out at time zero."""
    new = ReportSchedule(lease())
    new.report(model, 0, final=False)
    return new


def due_at(reporting, now, is_caught_up=True, solving_since=-math.inf):
    return reporting.due_at(now, is_caught_up=is_caught_up, solving_since=solving_since)


def test_counts_wait_their_turn_and_for_a_solve_that_has_just_begun(reporting, model):
    assert due_at(reporting, 5) == math.inf
    reporting.note_change()
    assert due_at(reporting, 0) == REPORT_SECONDS
    assert due_at(reporting, 5, solving_since=5) == 5 + SOLVE_WAIT_SECONDS
    reporting.report(model, 6, final=False)
    assert due_at(reporting, 7) == math.inf


def test_new_components_go_at_once_unless_spectra_are_queueing(reporting):
    reporting.note_solve()
    assert due_at(reporting, 0.01, solving_since=0.01) == 0.01
    assert due_at(reporting, 0.01, is_caught_up=False) == REPORT_SECONDS
    assert due_at(reporting, 5, is_caught_up=False, solving_since=5) == 5


def test_the_relevant_set_goes_with_new_components_and_now_and_then(reporting, model):
    assert reporting.report(model, RELEVANT_SECONDS / 2, final=False).relevant is None
    assert reporting.report(model, RELEVANT_SECONDS, final=False).relevant.shape[1] == 3
    model.consume(Y[600:])
    assert reporting.report(model, RELEVANT_SECONDS, final=False).relevant is not None


def test_a_report_is_repeated_until_the_broker_has_it(reporting):
    assert reporting.repeat(lease(reported=0), settled_at=0, now=100) is None
    again = reporting.repeat(lease(reported=0), settled_at=LATER, now=LATER)
    assert (again.serial, again.update.n_seen) == (2, 600)
    assert reporting.repeat(lease(reported=2), settled_at=2 * LATER, now=2 * LATER) is None
    assert ReportSchedule(lease()).repeat(lease(), settled_at=LATER, now=LATER) is None


def test_serials_stay_above_what_the_broker_has_accepted(reporting, model):
    reporting.repeat(lease(reported=7), settled_at=0, now=0)
    assert reporting.report(model, 0, final=False).serial == 8


def test_the_final_report_has_everything_and_is_repeated_while_the_lease_lasts(reporting, model):
    reporting.note_set_aside(40, 2)
    assert reporting.report(model, 0, final=False).intake is None
    assert not reporting.has_sent_final
    final = reporting.report(model, 0, final=True)
    assert (reporting.has_sent_final, final.update.final, final.set_aside) == (True, True, [(40, 42)])
    assert len(final.intake) and len(final.relevant)
    assert reporting.repeat(lease(reported=final.serial), settled_at=LATER, now=LATER).update is final.update
