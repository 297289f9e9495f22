"""A setting and a field of an update are each declared once, and everything else follows from that.

The slow tests add one of each to a copy of the source, install that, and use it as a user would.
"""

import inspect
import json
import pydoc
import sys
from contextlib import ExitStack

import msgspec
import numpy as np
import pytest
from environments import copy_of_source, install, succeed
from processes import Lab, ossmf, until

from ossmf import OnlineSSMF, Update
from ossmf.core.settings.declaration import SETTINGS

NEW_SETTING = '    tag_as: int | None = _setting(None, "A number that every update repeats.")\n'
NEW_FIELD = '    tag: Annotated[int, Described("The number that was set.")] = 0\n'
# Each edit puts a line before the given one. The third stands for the logic.
EDITS = [
    ("ossmf/core/settings/declaration.py", "    baseline: Switch", NEW_SETTING),
    ("ossmf/core/summary.py", "    n_solves: ", NEW_FIELD),
    ("ossmf/core/online/summarising.py", "        n_solves=", "        tag=model.settings.tag_as or 0,\n"),
]
USE_THE_LIBRARY = """
import json, pydoc, numpy, sklearn.base
from ossmf import OnlineSSMF, Update

sklearn.base.clone(OnlineSSMF(3, tag_as=7)).fit(numpy.load("spectra.npy")).save("new.npz")
model, earlier = OnlineSSMF.load("new.npz"), OnlineSSMF.load("earlier.npz")
manual = pydoc.render_doc(OnlineSSMF) + pydoc.render_doc(Update)
print(json.dumps([repr(model), model.tag_, earlier.tag_as, earlier.tag_, manual]))
"""


def test_help_gives_every_parameter_and_attribute_of_the_estimator():
    lines = inspect.getdoc(OnlineSSMF).splitlines()
    documented = {name for line in lines if not line.startswith(" ") for name in line.split(", ")}
    attributes = {name for name in dir(OnlineSSMF) if name.endswith("_") and not name.startswith("_")}
    assert set(inspect.signature(OnlineSSMF).parameters) == set(SETTINGS) == set(OnlineSSMF().get_params())
    assert {*SETTINGS, *attributes} <= documented
    assert {"uncertainty_", "n_rejected_", "components_"} <= attributes


def test_help_gives_every_field_of_an_update():
    assert {field.name for field in msgspec.structs.fields(Update)} <= set(inspect.getdoc(Update).splitlines())
    assert "{" not in pydoc.getdoc(Update).partition("Examples")[0]


def test_a_caller_cannot_change_a_model_through_its_attributes():
    model = OnlineSSMF(2).fit(np.random.default_rng(0).dirichlet([1, 1], 200) @ np.eye(2, 20))
    uncertainty = model.uncertainty_.copy()
    model.uncertainty_[:] = -1
    model.flags_.append("mine")
    assert "mine" not in model.flags_
    np.testing.assert_array_equal(model.uncertainty_, uncertainty)


def test_a_wrong_parameter_is_refused_in_the_estimators_name():
    with pytest.raises(TypeError, match=r"OnlineSSMF.*'basline'"):
        OnlineSSMF(basline=True)


@pytest.fixture(scope="module")
def extended(tmp_path_factory):
    """Return a folder with spectra in it, and the interpreter of an ossmf that has the new setting and field."""
    folder = tmp_path_factory.mktemp("extended")
    source = copy_of_source(folder)
    for name, before, line in EDITS:
        text = (source / name).read_text("utf-8")
        assert text.count(before) == 1, name
        (source / name).write_text(text.replace(before, line + before), "utf-8")
    rng = np.random.default_rng(0)
    np.save(folder / "spectra.npy", rng.dirichlet([1, 1, 1], 200) @ rng.random((3, 20)))
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("PYTHONPATH", raising=False)
        yield folder, install(source, folder)


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_the_estimator_and_the_file_command_follow_the_declarations(extended):
    folder, python = extended
    OnlineSSMF(3).fit(np.load(folder / "spectra.npy")).save(folder / "earlier.npz")
    *found, manual = json.loads(succeed(python, "-c", USE_THE_LIBRARY, cwd=folder))
    assert found == ["OnlineSSMF(n_components=3, tag_as=7)", 7, None, 0]
    assert "A number that every update repeats." in manual and "The number that was set." in manual

    assert "A number that every update repeats." in ossmf("unmix", "--help", python=python).stdout
    unmix = "unmix", "spectra.npy", "-k", 3, "--tag-as", 7, "--out", "results"
    ossmf(*unmix, python=python, cwd=folder)
    summary = json.loads((folder / "results/summary.json").read_text("utf-8"))
    assert (summary["settings"]["tag_as"], summary["tag"]) == (7, 7)
    assert "which has no tag_as" in ossmf(*unmix, "--method", "paper", python=python, cwd=folder, ok=False).stderr


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_the_service_follows_the_declarations_beside_programs_that_lack_them(extended, tmp_path):
    folder, python = extended
    with ExitStack() as stack:
        lab = Lab(stack, tmp_path / "data", python=python)

        def new(*arguments, **keywords):
            return ossmf(*arguments, "--broker", lab.address, python=python, cwd=folder, **keywords)

        def status():
            return {run["stream"]: run for run in json.loads(new("status", "--json").stdout)["streams"]}

        lab.python = sys.executable  # This worker lacks the setting.
        lab.start_worker("--pool", "inline")
        publish = "publish", folder / "spectra.npy", "-k", 3, "--keep-open"
        new(*publish, "--stream", "tagged", "--tag-as", 7)
        new(*publish, "--stream", "plain")
        until(lambda: lab.run("plain").n_seen == 200)
        assert (lab.run("tagged").worker, lab.run("tagged").n_seen) == (None, 0)

        ossmf(*publish, "--stream", "tagged", "--join", "--broker", lab.address)
        assert "tag_as=7, not 8" in new(*publish, "--stream", "tagged", "--join", "--tag-as", 8, ok=False).stderr
        lab.python = python
        lab.start_worker("--pool", "inline")
        final = json.loads(new("finish", "tagged", "--json").stdout)
        assert (final["n_seen"], final["tag"]) == (400, 7)
        assert (status()["tagged"]["settings"]["tag_as"], status()["tagged"]["tag"]) == (7, 7)
        assert json.loads(new("redo", "tagged", "-k", 2, "--json").stdout)["tag"] == 7


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_a_broker_that_lacks_a_setting_serves_a_client_until_that_is_used(extended, lab, stream):
    folder, python = extended
    publish = "publish", folder / "spectra.npy", "-k", 3, "--stream", stream, "--broker", lab.address, "--json"
    assert json.loads(ossmf(*publish, python=python).stdout)["tag"] == 0
    refused = ossmf(*publish, "--tag-as", 7, python=python, ok=False)
    assert "earlier release, without the setting tag_as: upgrade it" in refused.stderr
