"""What a `settings` map means, whichever release sent it."""

import msgspec
import pytest

from ossmf import InputError
from ossmf.core.settings import Stated, parse_settings
from ossmf.wire.settings import switches

FIRST_RELEASE = {"normalize": False}
DEFAULTS = {"normalize": "auto", "baseline": "auto", "counts": "auto"}
OFF = dict.fromkeys(DEFAULTS, False)
PAPER = {"method": "paper"}


def stated(given):
    return msgspec.convert({"n_components": 3} | given, Stated)


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        ({}, DEFAULTS),
        ({"baseline": True}, DEFAULTS | {"baseline": True}),
        (DEFAULTS | {"normalize": False}, DEFAULTS | {"normalize": False}),
        (FIRST_RELEASE, OFF),
        ({"normalize": True}, OFF | {"normalize": True}),
    ],
)
def test_what_is_left_out(given, meant):
    assert switches(stated(given).meaning()) == meant


@pytest.mark.parametrize(
    ("run", "joiner", "objections"),
    [
        (FIRST_RELEASE, DEFAULTS, []),
        ({"normalize": True}, DEFAULTS, []),
        ({"normalize": True}, {}, []),
        (DEFAULTS, FIRST_RELEASE, []),
        ({"baseline": True}, FIRST_RELEASE, []),
        (PAPER, PAPER | OFF, []),
        ({"normalize": True}, FIRST_RELEASE, ["normalize=True, not False"]),
        (DEFAULTS, {"normalize": True}, ["normalize='auto', not True"]),
        (DEFAULTS, DEFAULTS | {"normalize": False}, ["normalize='auto', not False"]),
        (FIRST_RELEASE, {"counts": True, "eta": 0.1}, ["eta=0.03, not 0.1", "counts=False, not True"]),
    ],
)
def test_who_may_join_a_run(run, joiner, objections):
    assert stated(joiner).objections(stated(run).meaning()) == objections


@pytest.mark.parametrize("name", ["baseline", "counts"])
def test_the_papers_method_has_no_baseline_or_counts(name):
    with pytest.raises(InputError, match=f"published algorithm, which has no {name}=True"):
        parse_settings(n_components=3, method="paper", **{name: True})
    with pytest.raises(msgspec.ValidationError, match="published algorithm"):
        stated(PAPER | {name: True})


@pytest.mark.parametrize("given", [{"baseline": "yes"}, {"counts": 1}, {"basline": True}])
def test_other_values_and_names_are_refused(given):
    with pytest.raises(InputError, match=r"True, False or 'auto'|unknown field"):
        parse_settings(n_components=3, **given)
    with pytest.raises(msgspec.ValidationError):
        stated(given)
