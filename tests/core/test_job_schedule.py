"""When jobs are due, from counts alone."""

from ossmf.core.stream.blocks import FIRST_BLOCK, LARGEST_BLOCK, block_size
from ossmf.core.stream.job_schedule import WARM_UP, RefinementSchedule, RefinementStart, SolveRules, SolveSchedule

AT_ONCE = SolveRules(solves_each_violation=True, violations_per_solve=1, max_unsolved=0, warm_up_growth=3)
GATHERING = SolveRules(solves_each_violation=False, violations_per_solve=12, max_unsolved=100, warm_up_growth=3)


def test_blocks_grow_with_the_stream_between_two_limits():
    assert [block_size(absorbed) for absorbed in (0, 400, 10**6)] == [FIRST_BLOCK, 100, LARGEST_BLOCK]


def test_the_published_rules_stop_for_each_violation():
    schedule = SolveSchedule(is_warming_up=False)
    schedule.record_violations(0, AT_ONCE)
    assert not schedule.wants_solve(AT_ONCE, eager=True)
    schedule.record_violations(1, AT_ONCE)
    assert schedule.wants_solve(AT_ONCE, eager=False) and schedule.is_blocking(AT_ONCE)
    schedule.record_solve(began_at=600, violations=1, succeeded=True)
    assert not schedule.wants_solve(AT_ONCE, eager=True) and not schedule.is_blocking(AT_ONCE)


def test_violations_gather_until_a_block_ends_unless_the_caller_is_eager():
    schedule = SolveSchedule(is_warming_up=False)
    schedule.record_violations(11, GATHERING)
    schedule.record_block_end(600, GATHERING, has_simplex=True)
    assert not schedule.wants_solve(GATHERING, eager=False) and schedule.wants_solve(GATHERING, eager=True)
    schedule.record_violations(1, GATHERING)
    assert not schedule.is_due
    schedule.record_block_end(700, GATHERING, has_simplex=True)
    assert schedule.is_due and not schedule.is_blocking(GATHERING)
    schedule.record_violations(88, GATHERING)
    assert schedule.is_blocking(GATHERING)


def test_a_solve_that_a_block_overtakes_leaves_the_next_one_due():
    schedule = SolveSchedule(is_warming_up=False, n_unsolved=40)
    schedule.record_block_end(900, GATHERING, has_simplex=True)
    schedule.record_solve(began_at=800, violations=25, succeeded=True)
    assert (schedule.is_due, schedule.n_unsolved) == (True, 15)


def test_the_warm_up_solves_at_each_tripling_and_ends_only_with_a_good_solve():
    schedule, solved_at = SolveSchedule(), []
    for position in range(30, WARM_UP + 30, 30):
        schedule.n_unsolved += 30
        schedule.record_block_end(position, GATHERING, has_simplex=True)
        if schedule.is_due:
            solved_at.append(position)
            schedule.record_solve(began_at=position, violations=schedule.n_unsolved, succeeded=False)
    assert solved_at == [30, 90, 270, 510] and schedule.is_warming_up
    schedule.record_solve(began_at=540, violations=0, succeeded=True)
    assert not schedule.is_warming_up
    schedule.restart_warm_up(5000)
    schedule.record_block_end(5000, GATHERING, has_simplex=True)
    assert schedule.is_warming_up and schedule.is_due


def test_refinement_is_due_at_each_great_growth():
    schedule, refined_at = RefinementSchedule(), []
    for absorbed in range(100, 40_000, 100):
        if schedule.is_due(absorbed):
            refined_at.append(absorbed)
            schedule.record_refinement(RefinementStart(absorbed, thorough=False), succeeded=True, extra=False)
    assert refined_at == [500, 12_000]


def test_a_flush_calls_for_one_thorough_refinement_even_if_that_fails():
    schedule = RefinementSchedule()
    schedule.flush(40, solve_is_due=False)
    schedule.record_refinement(RefinementStart(40, thorough=True), succeeded=True, extra=True)
    assert schedule.is_due(40)
    schedule.record_refinement(RefinementStart(40, thorough=True), succeeded=False, extra=False)
    assert not schedule.is_due(40)
    schedule.flush(40, solve_is_due=False)
    assert not schedule.is_due(40)


def test_extras_follow_growth_a_moved_simplex_or_a_pause_but_need_new_spectra():
    def tried(**state):
        return RefinementSchedule(thorough_tried_at=1000, **state)

    assert not tried().wants_extra(1200) and tried().wants_extra(1250)
    assert tried(vertex_shift=0.2).wants_extra(1001) and tried(paused_at=1001).wants_extra(1001)
    assert not tried(vertex_shift=0.2).wants_extra(1000)


def test_a_later_or_more_thorough_refinement_overtakes():
    schedule = RefinementSchedule()
    schedule.record_refinement(RefinementStart(1000, thorough=True), succeeded=True, extra=True)
    assert schedule.is_superseded(RefinementStart(900, thorough=True)) and schedule.is_superseded(
        RefinementStart(1000, thorough=False)
    )
    assert not schedule.is_superseded(RefinementStart(1000, thorough=True)) and not schedule.is_superseded(
        RefinementStart(1001, False)
    )
