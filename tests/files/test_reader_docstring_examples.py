"""The examples in the docstrings of the public names for reading files run as they are written."""

import doctest

import pytest

from ossmf import Format, Spectra, read_spectra


@pytest.mark.parametrize("public", [read_spectra, Spectra, Format])
def test_the_examples_give_what_they_show(public, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples = doctest.DocTestParser().get_doctest(public.__doc__, {}, public.__name__, None, 0)
    outcome = doctest.DocTestRunner().run(examples)
    assert outcome.attempted and not outcome.failed
