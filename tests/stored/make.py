"""Write the fixture for a new storage format: `python -m tests.stored.make`.

Never rewrite an existing fixture. It stands for the models that users have stored.
"""

import gzip
import pickle
from pathlib import Path

import numpy as np
import pandas as pd

from copulareg import AdditiveCopulaRegressor, ConditionalMargins
from copulareg._estimators.storage import FORMAT
from copulareg.datasets import make_acar_craiu_yao
from copulareg.families import Clayton
from tests.support import local, parametric


def frame():
    df = make_acar_craiu_yao("M1", 100, random_state=0)
    days = pd.to_timedelta(np.round(df["x"] * 100), unit="D")
    return df.assign(g=["a", "b"] * 50, z=np.arange(100) % 24, day=pd.Timestamp("2020") + days)


def models():
    margins = {"output": ("a", "b"), "missing": "drop"}
    return [
        parametric("bs(x, df=4) + C(g, Sum) + scale(z)"),
        parametric("poly(x, 2) + cr(z, df=3)", family="student"),
        local("ecdf(x)", family=Clayton(rotation=180, link="tau"), bandwidth=0.6),
        local("day", bandwidth=pd.Timedelta(days=120), kernel="uniform"),
        AdditiveCopulaRegressor("u1 + u2 ~ s(x, by=g) + s(z, period=24)"),
        ConditionalMargins("log(u1) + u2 ~ s(x) + g", method="kernel", **margins),
        ConditionalMargins("u1 + u2 ~ x", method="normal", **margins),
    ]


def outputs(model, df):
    if isinstance(model, ConditionalMargins):
        u = model.transform(df)
        return np.c_[u[["a", "b"]], model.inverse_transform(u)["u1"]]
    return np.c_[model.predict_interval(df), model.score_samples(df)]


if __name__ == "__main__":
    df = frame()
    stored = [(model.fit(df), outputs(model, df)) for model in models()]
    columns = {name: np.asarray(df[name].tolist() if name == "g" else df[name]) for name in df}
    with gzip.open(Path(__file__).parent / f"format_{FORMAT}.pickle.gz", "xb") as file:
        pickle.dump((columns, stored), file, protocol=5)
