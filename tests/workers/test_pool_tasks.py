"""A run's tasks in the pool end separately, and are run again only if the pool broke."""

import math
from concurrent.futures import BrokenExecutor

from ossmf.core.online.jobs import JobOutcome
from ossmf.workers.schedules.pool_tasks import MAX_ATTEMPTS, PoolTaskSchedule, as_outcome


def test_a_solve_and_an_extra_end_separately():
    schedule = PoolTaskSchedule("L")
    solve, extra = schedule.start_solve("job", "ticket", now=1), schedule.start_extra("refinement", "other", now=2)
    assert (solve.lease, solve.is_extra, extra.is_extra, schedule.solving_since) == ("L", False, True, 1)
    assert schedule.end(solve, JobOutcome())
    assert (schedule.awaits(solve), schedule.awaits(extra), schedule.solving_since) == (False, True, -math.inf)
    assert schedule.end(extra, JobOutcome())
    assert (schedule.awaits(extra), schedule.extra_started_at) == (False, 2)


def test_an_equal_solve_is_not_the_awaited_one():
    schedule = PoolTaskSchedule("L")
    schedule.start_solve("job", "ticket", now=0)
    assert not schedule.awaits(PoolTaskSchedule("L").start_solve("job", "ticket", now=0))


def test_each_solve_and_trial_gets_its_attempts_when_the_pool_breaks():
    schedule = PoolTaskSchedule("L")
    for start in lambda: schedule.start_solve("job", "ticket", now=0), lambda: schedule.start_trial("trial"):
        solve = start()
        ended = [schedule.end(solve, BrokenExecutor()) for _ in range(MAX_ATTEMPTS)]
        assert ended == [False] * (MAX_ATTEMPTS - 1) + [True]


def test_an_extra_or_a_job_that_raises_is_not_run_again():
    schedule = PoolTaskSchedule("L")
    assert schedule.end(schedule.start_extra("refinement", "ticket", now=0), BrokenExecutor())
    assert schedule.end(schedule.start_solve("job", "ticket", now=0), ValueError())


def test_an_error_becomes_a_failure_that_says_something():
    assert [as_outcome(error).failure for error in (ValueError("why"), MemoryError())] == ["why", "MemoryError"]
