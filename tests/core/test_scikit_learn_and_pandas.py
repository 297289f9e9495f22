"""The estimator works with scikit-learn and pandas, and shows itself in a notebook."""

import xml.etree.ElementTree as ElementTree
from unittest import SkipTest

import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.estimator_checks import estimator_checks_generator
from synthetic_spectra import mixtures

from ossmf import InputError, OnlineSSMF, Spectra, Update

Y = mixtures(300)[0]
FRAME = pd.DataFrame(Y, columns=[f"{400 + 2 * i} nm" for i in range(Y.shape[1])], index=range(1000, 1300))

# The checks that fail, by a part of the error that each must fail with. test_estimator.py covers most of their subjects
# on spectra.
EXCUSED_CHECKS = {
    # These fit pure noise, in which no component stands out, so there is none to transform by.
    "no components yet": [
        "check_dict_unchanged",
        "check_dtype_object",
        "check_estimators_dtypes",
        "check_estimators_pickle",
        "check_f_contiguous_array_estimator",
        "check_fit_idempotent",
        "check_fit_score_takes_y",
        "check_n_features_in_after_fitting",
        "check_pipeline_consistency",
    ],
    # These ask for one component, and a mixture has at least two.
    "bad setting n_components=1": [
        "check_dont_overwrite_parameters",
        "check_fit2d_1feature",
        "check_fit2d_1sample",
        "check_fit2d_predict1d",
        "check_methods_sample_order_invariance",
        "check_methods_subset_invariance",
    ],
    # The error is raised, but the check wants scikit-learn's own wording.
    "spectra must be real numbers": ["check_complex_data"],
    # An empty block is a pause in a stream, and no error.
    "does not raise a ValueError when an empty data": ["check_estimators_empty_data_messages"],
}


@pytest.mark.filterwarnings("ignore:Estimator OnlineSSMF does not inherit")
def test_scikit_learns_own_checks():
    excuses = {name: message for message, names in EXCUSED_CHECKS.items() for name in names}
    passed, failed = [], []
    for estimator, check in estimator_checks_generator(OnlineSSMF(2)):
        try:
            check(estimator)
            passed.append(check.func.__name__)
        except SkipTest:
            pass
        except Exception as error:
            failed.append((check.func.__name__, f"{error!r}, caused by {error.__cause__!r}"))
    assert [(name, error) for name, error in failed if name not in excuses or excuses[name] not in error] == []
    assert excuses.keys() & passed == set(), "these checks now pass: take them out of EXCUSED_CHECKS"
    assert excuses.keys() - dict(failed).keys() == set(), "these checks are no longer run"
    assert len(passed) >= 20


def test_a_pipeline_gives_data_frames_if_asked():
    pipeline = make_pipeline(FunctionTransformer(feature_names_out="one-to-one"), OnlineSSMF(3))
    found = clone(pipeline.set_output(transform="pandas")).fit_transform(FRAME)
    assert found.columns.tolist() == ["component_1", "component_2", "component_3"]
    assert found.index.equals(FRAME.index)
    model = OnlineSSMF(3).fit(FRAME)
    np.testing.assert_array_equal(found, model.transform(FRAME))
    assert model.feature_names_in_.tolist() == FRAME.columns.tolist()
    with sklearn.config_context(transform_output="pandas"):
        assert isinstance(model.transform(Y), pd.DataFrame)
        assert isinstance(model.set_output(transform="default").transform(Y), np.ndarray)


def test_reordered_columns_are_refused_also_by_a_loaded_model(tmp_path):
    OnlineSSMF(3).fit(FRAME).save(tmp_path / "model")
    model, backwards = OnlineSSMF.load(tmp_path / "model"), FRAME.iloc[:, ::-1]
    for use in model.transform, model.amounts, model.partial_fit:
        for spectra in backwards, backwards.iloc[0]:
            with pytest.raises(InputError, match=r"another order than before: '\d+ nm' is number 1"):
                use(spectra)
    assert model.n_samples_seen_ == 300
    np.testing.assert_array_equal(model.transform(Y), model.transform(FRAME))


def test_na_and_masked_values_are_missing():
    with_gaps = Y.astype(float)
    with_gaps[50, 7] = with_gaps[60] = np.nan
    expected = OnlineSSMF(3).fit(with_gaps)
    assert expected.n_rejected_ == 1
    masked = [np.ma.masked_array(np.nan_to_num(row, nan=99.0), np.isnan(row)) for row in with_gaps]
    nullable = pd.DataFrame(with_gaps).astype("Float64")
    for given in masked, nullable, nullable.astype(object), nullable.astype(object).values.tolist():
        np.testing.assert_array_equal(OnlineSSMF(3).fit(given).components_, expected.components_)


def test_a_model_and_an_update_draw_each_component():
    model = OnlineSSMF(4).fit(Y)
    update = Update(
        stream="<i>s</i>", run=1, components=np.eye(2, 5000, 2500), n_seen=9, n_rejected=0, n_relevant=0, n_solves=0
    )
    drawn = [ElementTree.fromstring(shown._repr_html_()) for shown in (model, update)]
    assert [len(page.findall(".//polyline")) for page in drawn] == [4, 2]
    assert [item.text for item in drawn[0].iter("li")] == model.warnings_ != []
    assert drawn[1].find("p").text.startswith("<i>s</i>, run 1")
    heights = {point.split(",")[1] for point in drawn[1].find(".//polyline").get("points").split()}
    assert len(heights) == 2  # A line one band wide is still drawn when the points are thinned.
    assert OnlineSSMF()._repr_html_() is None


def an_update(axis):
    counts = dict.fromkeys(["n_seen", "n_rejected", "n_relevant", "n_solves"], 0)
    return Update(stream="s", run=1, components=mixtures(300)[1], axis=axis, axis_unit="<nm>", **counts)


def test_a_notebook_shows_the_axis_with_its_unit():
    axis = np.linspace(400, 700, Y.shape[1])
    for shown in an_update(axis), OnlineSSMF(3).fit(Spectra(values=Y, axis=axis, axis_unit="<nm>")):
        assert ElementTree.fromstring(shown._repr_html_()).findall(".//text")[-1].text == "700 <nm>"


def test_an_update_refuses_columns_that_are_its_axis_in_another_order():
    axis = np.linspace(400, 700, Y.shape[1])
    update, frame = an_update(axis), pd.DataFrame(Y, columns=axis)
    np.testing.assert_allclose(update.transform(frame), update.transform(Y))
    with pytest.raises(InputError, match="another order"):
        update.transform(frame[axis[::-1]])
