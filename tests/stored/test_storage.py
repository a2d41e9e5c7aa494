import gzip
import pickle
import re
import subprocess
import sys
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from copulareg import AdditiveCopulaRegressor, ParametricCalibration, diagnose, glrt_test
from copulareg import _storage as storage
from tests.stored.make import UNPINNED, answers, frame, models, outputs, with_raw
from tests.support import ROOT, local, parametric, search, with_margins

each_format = pytest.mark.parametrize("version", range(1, storage.FORMAT + 1))


def load(name):
    with gzip.open(Path(__file__).parent / f"format_{name}.pickle.gz") as file:
        columns, stored = pickle.load(file)
    return pd.DataFrame(columns), stored


def layout(value):
    """Return a stored state with the numbers left out."""
    if isinstance(value, dict):
        return {key: layout(item) for key, item in value.items()}
    return [*map(layout, value)] if isinstance(value, list | tuple) else None


def assert_as_stored(found, expected, **tolerance):
    """Every output but the limits must be as it was, and an answer may not turn into NaN."""
    is_pinned = found != UNPINNED
    assert_allclose(found[is_pinned], expected[is_pinned], equal_nan=False, **tolerance)


def test_an_answer_that_vanishes_is_noticed():
    with pytest.raises(AssertionError):
        assert_as_stored(np.array([1, 2, np.nan]), np.array([1.0, 2, 3]))


@each_format
def test_every_released_format_opens_whole(version):
    df, stored = load(version)
    for (model, expected), fresh in zip(stored, models(version), strict=True):
        assert_as_stored(outputs(model, df), expected, rtol=1e-5, atol=1e-7)
        old, new = outputs(model, df), outputs(fresh.fit(df), df)
        if version < 3 and isinstance(model, AdditiveCopulaRegressor):
            # Those releases stopped a step short of the last penalty.
            old, new = old[:, 0], new[:, 0]
        assert_allclose(old, new, rtol=1e-3, atol=1e-5)
        assert set(vars(model)) == set(vars(fresh))
        assert model.get_params() == fresh.get_params()
        assert layout(model.__getstate__()) == layout(fresh.__getstate__())


@each_format
@pytest.mark.filterwarnings("ignore")
@pytest.mark.slow
def test_stored_searches_and_pipelines_give_the_answers_that_they_gave(version):
    df, stored = load(f"{version}_wrapped")
    assert len(stored) == 12
    for null, alt, expected in stored:
        assert_as_stored(answers(null, alt, with_raw(df)), expected, rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("version", range(2, storage.FORMAT + 1))
def test_a_stored_analysis_gives_its_report_and_its_curve(version):
    df, (result, report, curve) = load(f"{version}_analysis")
    assert repr(result) == report
    found = result.predict(df)
    assert_allclose(found["estimate"], curve[:, 0], rtol=1e-5)
    assert ((found["lower"] < found["estimate"]) & (found["estimate"] < found["upper"])).all()


def test_stored_pairs_long_form_and_joint_fits():
    df, stored = load("4_results")
    for result, report, curve in stored:
        assert repr(result) == report
        assert_allclose(result.predict(df)["estimate"], curve[:, 0], rtol=1e-5)


def test_a_pickle_names_no_private_module_and_no_dependency_but_numpy():
    for model in models():
        stored = pickle.dumps(model.fit(frame()))
        assert not re.search(rb"copulareg[.\w]*\._|formulaic|pandas|scipy|sklearn\.", stored)


def test_models_work_in_a_new_process(raw, tmp_path):
    null = with_margins(parametric("poly(x, 1)"), "y1 + y2 ~ bs(x, df=4)").fit(raw)
    alt = with_margins(search(local(), {"bandwidth": [1.0]}), "y1 + y2 ~ bs(x, df=4)").fit(raw)
    joblib.dump(null, tmp_path / "null")
    (tmp_path / "alt").write_bytes(pickle.dumps(alt))
    code = (
        "import sys, pickle, joblib, copulareg; null = joblib.load(sys.argv[1], mmap_mode='r');"
        "alt = pickle.load(open(sys.argv[2], 'rb')); null[-1].summary();"
        "print(copulareg.glrt_test(null, alt).pvalue, *alt.predict({'x': [3]}))"
    )
    command = [sys.executable, "-c", code, tmp_path / "null", tmp_path / "alt"]
    printed = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True).stdout
    expected = np.r_[glrt_test(null, alt).pvalue, alt.predict({"x": [3]})]
    assert_allclose(np.array(printed.split(), float), expected)


def test_older_formats_are_migrated_and_newer_ones_refused(df, monkeypatch):
    old, version = pickle.dumps(parametric().fit(df)), storage.FORMAT
    monkeypatch.setattr(storage, "FORMAT", version + 1)
    monkeypatch.setitem(
        storage.MIGRATIONS, version, lambda old: old | {"parameters": {"added_": 7}}
    )
    assert pickle.loads(old).added_ == 7
    monkeypatch.setattr(storage, "FORMAT", version - 1)
    with pytest.raises(ValueError, match="Upgrade copulareg"):
        pickle.loads(old)


def test_searches_and_results_name_no_private_module(df):
    null, alt = parametric().fit(df), search(local(), {"bandwidth": [1.0]}).fit(df)
    for stored in (alt, glrt_test(null, alt), null.summary(), diagnose(null)):
        assert not re.search(rb"copulareg[.\w]*\._", pickle.dumps(stored))
        assert repr(pickle.loads(pickle.dumps(stored))) == repr(stored)


class Labelled(ParametricCalibration):
    def fit(self, X):
        super().fit(X).label_ = "mine"
        return self


def test_a_subclass_keeps_its_class_and_its_own_attributes(df):
    model = Labelled("u1 + u2 ~ x").fit(df)
    found = pickle.loads(pickle.dumps(model))
    assert (type(found), found.label_, found.edf_) == (Labelled, "mine", 2)
