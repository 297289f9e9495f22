"""For claims that are true of most draws, and not of all.

    @holds_on_most_draws(failure_rate=0.05, first=2)  # 3 of 100 draws failed.
    def test_something(seed): ...

This is a double sampling plan, as in acceptance sampling. The test runs with the seeds 0 to `first` - 1, and passes if
all of those hold. Otherwise it runs with `DRAWS` seeds in all, and fails if more of them fail than `failure_rate`
explains. So a rate costs no time until a draw fails.

Take `failure_rate` from a measurement, and round it up. `OSSMF_TEST_DRAWS=100 pytest -rP -k NAME` runs that many draws
whatever the first ones give, and prints each failure. Read them: a narrow miss is chance, but an answer that is plainly
wrong is a fault, and needs a test marked `known_fault` too.
"""

import functools
import inspect
import os

import pytest
from scipy.stats import binom

DRAWS = 30
FALSE_ALARMS = 1e-3  # The chance, at most, that a test fails although its stated rate is true.


def most_failures(draws, failure_rate):
    """The binomial bound. Of 30 draws, it allows 4 at a rate of 0.02, 6 at 0.05, and 9 at 0.1."""
    return int(binom.isf(FALSE_ALARMS, draws, failure_rate)) if failure_rate else 0


def known_fault(reason):
    """Marks a test that a fault in ossmf fails. The suite fails if that test passes, or ends in another error."""
    return pytest.mark.xfail(reason=reason, strict=True, raises=AssertionError)


def holds_on_most_draws(failure_rate=None, first=1):
    """Decorates a test that takes `seed`. Only a failed assertion counts as a failure; other errors end the test.

    Where the cases of a test differ in their rates, parametrize it with `failure_rate`. A rate of 0 allows no failure.
    A strict expected failure needs `first=DRAWS` or more, so that it does not pass on a lucky start.
    """

    def decorate(test):
        @functools.wraps(test)
        def repeated(*arguments, failure_rate=failure_rate, **keywords):
            asked = int(os.environ.get("OSSMF_TEST_DRAWS") or 0)
            draws, failures = asked or max(DRAWS, first), []
            allowed = most_failures(draws, failure_rate)
            for seed in range(draws):
                try:
                    test(*arguments, **keywords, seed=seed)
                except AssertionError as error:
                    failures.append(error)
                    print(f"seed {seed} failed:", str(error).strip().partition("\n")[0])
                if not asked and (len(failures) > allowed or (seed + 1 == first and not failures)):
                    break
            print(outcome := f"{len(failures)} of {seed + 1} draws failed")
            if len(failures) > allowed:
                raise AssertionError(f"{outcome}, and a rate of {failure_rate} allows {allowed}") from failures[0]

        # Without this, pytest would look for a fixture called `seed`.
        parameters = [one for one in inspect.signature(test).parameters.values() if one.name != "seed"]
        if failure_rate is None:
            parameters.append(inspect.Parameter("failure_rate", inspect.Parameter.KEYWORD_ONLY))
        repeated.__signature__ = inspect.Signature(parameters)
        return repeated

    return decorate
