"""A `settings` map keeps its meaning, whichever release sent it."""

import msgspec
import pytest

from ossmf import InputError
from ossmf.compatibility.settings import from_storage, meant_by, objections
from ossmf.core.settings.validation import parse_settings
from ossmf.wire.settings import StatedSettings

DIALECT_1 = {"normalize": False}
DEFAULTS = {"normalize": "auto", "baseline": "auto", "counts": "auto"}
OFF = dict.fromkeys(DEFAULTS, False)
PAPER = {"method": "paper"}


def stated(given):
    return msgspec.convert({"n_components": 3} | given, StatedSettings)


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        ({}, DEFAULTS),
        ({"baseline": True}, DEFAULTS | {"baseline": True}),
        (DEFAULTS | {"normalize": False}, DEFAULTS | {"normalize": False}),
        (DIALECT_1, OFF),
        ({"normalize": True}, OFF | {"normalize": True}),
    ],
)
def test_a_setting_that_is_left_out_means_what_its_dialect_meant(given, meant):
    settings = meant_by(stated(given))
    assert {name: getattr(settings, name) for name in meant} == meant


@pytest.mark.parametrize(
    ("run", "joiner", "expected"),
    [
        (DIALECT_1, DEFAULTS, []),
        ({"normalize": True}, DEFAULTS, []),
        ({"normalize": True}, {}, []),
        (DEFAULTS, DIALECT_1, []),
        ({"baseline": True}, DIALECT_1, []),
        (PAPER, PAPER | OFF, []),
        ({"normalize": True}, DIALECT_1, ["normalize=True, not False"]),
        (DEFAULTS, {"normalize": True}, ["normalize='auto', not True"]),
        (DEFAULTS, DEFAULTS | {"normalize": False}, ["normalize='auto', not False"]),
        (DIALECT_1, {"counts": True, "eta": 0.1}, ["eta=0.03, not 0.1", "counts=False, not True"]),
    ],
)
def test_a_publisher_may_join_a_run_only_if_their_settings_agree(run, joiner, expected):
    assert objections(stated(joiner), meant_by(stated(run))) == expected


@pytest.mark.parametrize("name", ["baseline", "counts"])
def test_the_papers_method_has_no_baseline_or_counts(name):
    with pytest.raises(InputError, match=f"published algorithm, which has no {name}=True"):
        parse_settings(n_components=3, method="paper", **{name: True})
    with pytest.raises(msgspec.ValidationError, match="published algorithm"):
        stated(PAPER | {name: True})


@pytest.mark.parametrize("given", [{"baseline": "yes"}, {"counts": 1}, {"basline": True}])
def test_other_values_and_names_are_refused(given):
    with pytest.raises(InputError, match=r"True, False or 'auto'|there is no setting 'basline'"):
        parse_settings(n_components=3, **given)
    with pytest.raises(msgspec.ValidationError):
        stated(given)


def test_stored_settings_without_a_number_of_components_are_refused():
    with pytest.raises(InputError, match="n_components"):
        from_storage({"method": "adaptive"})
