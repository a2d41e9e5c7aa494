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

from copulareg import glrt_test
from copulareg._estimators import storage
from tests.stored.make import frame, models, outputs
from tests.support import ROOT, local, parametric, search, with_margins


def layout(value):
    """List the fields of every record in a stored state."""
    if isinstance(value, dict):
        own = {(value["__record__"], *sorted(value))} if "__record__" in value else set()
        return own.union(*map(layout, value.values()))
    return set().union(*map(layout, value)) if isinstance(value, list | tuple) else set()


@pytest.mark.parametrize("version", range(1, storage.FORMAT + 1))
def test_every_released_format_opens_whole(version):
    with gzip.open(Path(__file__).parent / f"format_{version}.pickle.gz") as file:
        columns, stored = pickle.load(file)
    df = pd.DataFrame(columns)
    for (model, expected), fresh in zip(stored, models(), strict=True):
        assert_allclose(outputs(model, df), expected, rtol=1e-5, atol=1e-7)
        assert set(vars(model)) == set(vars(fresh.fit(df)))
        assert layout(model.__getstate__()) == layout(fresh.__getstate__())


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
    monkeypatch.setitem(storage._MIGRATIONS, version, lambda state: state | {"added_": 7})
    assert pickle.loads(old).added_ == 7
    monkeypatch.setattr(storage, "FORMAT", version - 1)
    with pytest.raises(ValueError, match="Upgrade copulareg"):
        pickle.loads(old)
