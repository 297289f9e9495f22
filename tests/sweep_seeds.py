"""Run tests under each of several seeds, and list each test that failed with its seeds.

    python tests/sweep_seeds.py 1 20 tests/core/test_known_spectra.py -m "not slow"

Where the arguments name no test, those of tests/core are run. To see one failure again, run pytest with
OSSMF_TEST_SEED set to its seed. The exit status is 1 if any test failed, and pytest's own if that could not run them.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

from seeds import SEED_VARIABLE

TESTS = Path(__file__).resolve().parent


def pytest_addoption(parser):
    """This file is also a plugin of each pytest that it starts, which is how it learns what failed."""
    parser.addoption("--failures-to", help="write the id of each test that failed to this file")


def pytest_terminal_summary(terminalreporter, config):
    reports = [report for outcome in ("failed", "error") for report in terminalreporter.stats.get(outcome, [])]
    Path(config.option.failures_to).write_text("\n".join({report.nodeid for report in reports}), encoding="utf-8")


def failures_under(seed, pytest_arguments):
    with tempfile.TemporaryDirectory() as folder:
        failures = Path(folder) / "failures.txt"
        command = [sys.executable, "-m", "pytest", "-p", "sweep_seeds", f"--failures-to={failures}"]
        command += ["-q", "--tb=line", "-o", "testpaths=tests/core", *pytest_arguments]
        search_path = os.pathsep.join(filter(None, [str(TESTS), os.environ.get("PYTHONPATH")]))
        environment = {"OPENBLAS_NUM_THREADS": "1", **os.environ, SEED_VARIABLE: str(seed), "PYTHONPATH": search_path}
        status = subprocess.run(command, env=environment).returncode
        failed = failures.read_text(encoding="utf-8").splitlines() if failures.exists() else []
    if status != (1 if failed else 0):
        raise subprocess.CalledProcessError(status, command)
    return failed


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("first", type=int, help="the first seed; 0 gives the draws of an ordinary run")
    parser.add_argument("last", type=int, help="the last seed, which is run too")
    parser.add_argument("pytest_arguments", nargs=argparse.REMAINDER)
    options = parser.parse_args()
    if not 0 <= options.first <= options.last:
        parser.error("the seeds must be from 0 up, and the first no greater than the last")

    seeds_by_test, status = defaultdict(list), 0
    for seed in range(options.first, options.last + 1):
        print(f"{SEED_VARIABLE}={seed}", flush=True)
        try:
            for test in failures_under(seed, options.pytest_arguments):
                seeds_by_test[test].append(seed)
        except (subprocess.CalledProcessError, KeyboardInterrupt) as error:
            print(f"\nThe sweep is incomplete: pytest did not finish under seed {seed}.")
            status = getattr(error, "returncode", 130)
            break
    else:
        print(f"\nTests that failed under seeds {options.first} to {options.last}: {len(seeds_by_test)}")
    for test, seeds in sorted(seeds_by_test.items()):
        print(f"{test}: {', '.join(map(str, seeds))}")
    return status or int(bool(seeds_by_test))


if __name__ == "__main__":
    sys.exit(main())
