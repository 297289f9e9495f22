"""The examples in the docstrings of the public clients and their records run against a real broker and worker."""

import inspect
import re
import subprocess
import sys
import textwrap

import pytest

from ossmf import Abundances, Publisher, RunInfo, Runs, Subscriber, Update
from ossmf.wire.address import DEFAULT_BROKER

# For each class, these match the last line that each of its examples prints.
LAST_LINES = {
    Publisher: [r"1000 \(3, 200\)"],
    Subscriber: [r"1 1000 \[.*\]", r"1000 True"],
    Runs: [r"\(2, 200\)"],
    Update: [r"\[\[0\.333\d* +0\.333\d* +0\.333\d* *\]\]"],
    Abundances: [r"\(1000, 3\)"],
    RunInfo: [r"1 final 1000 \{'sample': 'lot 7'\}"],
}


def examples_of(documented):
    """Return the program in each literal block of the docstring's section "Examples"."""
    section = inspect.getdoc(documented).partition("\nExamples\n--------\n")[2]
    return [textwrap.dedent(block) for block in re.findall(r"::\n\n((?: {4}.*\n|\n)+)", section + "\n")]


def run_example(example, lab, stream, monkeypatch):
    """Run an example on the lab's broker and the test's own stream, and return the last line that it prints."""
    assert f'"{DEFAULT_BROKER}"' in example and '"raman-1"' in example
    program = example.replace(DEFAULT_BROKER, lab.address).replace("raman-1", stream)
    monkeypatch.setenv("OSSMF_BROKER", lab.address)  # Not even a client without an address may reach the default.
    done = subprocess.run([sys.executable, "-P", "-c", program], capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout.splitlines()[-1]


@pytest.mark.parametrize("documented", LAST_LINES, ids=lambda documented: documented.__name__)
def test_the_examples_run(documented, lab, stream, monkeypatch):
    if documented is not Publisher:  # The other examples read the run that this one makes.
        run_example(examples_of(Publisher)[0], lab, stream, monkeypatch)
    for example, last_line in zip(examples_of(documented), LAST_LINES[documented], strict=True):
        assert re.fullmatch(last_line, run_example(example, lab, stream, monkeypatch))


@pytest.mark.parametrize("documented", LAST_LINES, ids=lambda documented: documented.__name__)
def test_every_argument_field_and_public_method_is_documented(documented):
    entries = re.findall(r"^\*{0,2}(\w+)(?: : .*)?$", inspect.getdoc(documented), re.MULTILINE)
    assert {name for name in inspect.signature(documented).parameters if not name.startswith("_")} <= set(entries)
    methods = inspect.getmembers(documented, inspect.isfunction)
    assert [name for name, method in methods if not name.startswith("_") and not method.__doc__] == []
