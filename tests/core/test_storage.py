"""Saving a model keeps all of it, and a file that is not one is refused."""

import dataclasses
import io
import json

import msgspec
import numpy as np
import pytest
from synthetic_spectra import mixtures

from ossmf import InputError, OnlineSSMF
from ossmf.storage.container import ContainerFormat


def assert_same(ours, theirs, path="model"):
    assert type(ours) is type(theirs) or np.isscalar(ours), path
    if dataclasses.is_dataclass(ours):
        for field in dataclasses.fields(ours):
            assert_same(getattr(ours, field.name), getattr(theirs, field.name), f"{path}.{field.name}")
    else:
        np.testing.assert_equal(ours, theirs, err_msg=path)


@pytest.mark.parametrize(
    "settings", [{}, {"method": "paper", "eta": 0.05}, {"n_components": "auto", "normalize": True}, {"memory": 200}]
)
@pytest.mark.parametrize("count", [5, 100, 1234])
def test_a_loaded_model_has_every_field_and_carries_on_exactly(settings, count, tmp_path):
    Y, _, _ = mixtures(2000)
    Y[[2, 60], 7] = 50
    saved = OnlineSSMF(**settings).fit(Y[:count])
    assert len(saved.components_) > 1
    saved.save(tmp_path / "model")
    loaded = OnlineSSMF.load(tmp_path / "model")
    assert_same(saved._runner.model, loaded._runner.model)
    assert loaded.get_params() == saved.get_params()
    np.testing.assert_array_equal(loaded.partial_fit(Y[count:]).components_, saved.partial_fit(Y[count:]).components_)


def test_a_file_that_is_not_a_model_is_refused(tmp_path):
    path = tmp_path / "model.npz"
    OnlineSSMF(3).fit(mixtures(200)[0]).save(path)
    whole = path.read_bytes()
    for damaged in b"", b"text", whole[: len(whole) // 2], whole[:5000] + b"\0" * 500 + whole[5500:]:
        path.write_bytes(damaged)
        with pytest.raises(InputError, match="not a saved ossmf model, or is damaged"):
            OnlineSSMF.load(path)
    for version, cause in (99, r"format version 99.*upgrade"), (0, "damaged"), (1, "damaged"), ("2", "damaged"):
        header = {"format": "ossmf-model", "version": version, "state": {}}
        np.savez(path, header=np.frombuffer(json.dumps(header).encode(), np.uint8))
        with pytest.raises(InputError, match=cause):
            OnlineSSMF.load(path)


def test_each_version_takes_the_migrations_after_it_in_order():
    class Record(msgspec.Struct):
        steps: str

    chain = [lambda state: {"steps": state["steps"] + "a"}, lambda state: {"steps": state["steps"] + "b"}]
    for version, expected in (1, "ab"), (2, "b"), (3, ""):
        ContainerFormat("test", Record, chain[: version - 1]).write(Record(""), file := io.BytesIO())
        assert ContainerFormat("test", Record, chain).read(io.BytesIO(file.getvalue()), "it").steps == expected
