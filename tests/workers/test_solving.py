import math
from concurrent.futures import BrokenExecutor

from ossmf.core.online.jobs import Outcome
from ossmf.workers.schedules.solving import JOB_ATTEMPTS, Solving, as_outcome


def test_a_solve_and_an_extra_end_apart():
    solving = Solving("L")
    solve, extra = solving.start("job", "ticket", now=1), solving.start_extra("refinement", "other", now=2)
    assert (solve.lease, solve.extra, extra.extra, solving.since) == ("L", False, True, 1)
    assert solving.end(solve, Outcome())
    assert (solving.awaits(solve), solving.awaits(extra), solving.since) == (False, True, -math.inf)
    assert solving.end(extra, Outcome())
    assert (solving.awaits(extra), solving.extra_at) == (False, 2)


def test_an_equal_solve_is_not_the_awaited_one():
    solving = Solving("L")
    solving.start("job", "ticket", now=0)
    assert not solving.awaits(Solving("L").start("job", "ticket", now=0))


def test_each_solve_and_trial_gets_its_attempts_when_the_pool_breaks():
    solving = Solving("L")
    for start in lambda: solving.start("job", "ticket", now=0), lambda: solving.start_trial("trial"):
        solve = start()
        ended = [solving.end(solve, BrokenExecutor()) for _ in range(JOB_ATTEMPTS)]
        assert ended == [False] * (JOB_ATTEMPTS - 1) + [True]


def test_an_extra_or_a_job_that_raises_is_not_run_again():
    solving = Solving("L")
    assert solving.end(solving.start_extra("refinement", "ticket", now=0), BrokenExecutor())
    assert solving.end(solving.start("job", "ticket", now=0), ValueError())


def test_an_error_becomes_a_failure_that_says_something():
    assert [as_outcome(error).failure for error in (ValueError("why"), MemoryError())] == ["why", "MemoryError"]
