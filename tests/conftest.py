import os

import numpy as np
import pytest
from hypothesis import settings

from copulareg.datasets import make_acar_craiu_yao

os.environ["MPLBACKEND"] = "agg"
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def df():
    """300 rows of the paper's model M1, with an idle number `z` and an idle factor `g`."""
    rng = np.random.default_rng(1)
    frame = make_acar_craiu_yao("M1", 300, random_state=rng)
    return frame.assign(z=rng.normal(size=300), g=rng.choice(["a", "b", "c"], 300))


@pytest.fixture
def raw(df):
    """The same pairs behind normal margins that move with x."""
    from scipy.special import ndtri

    y1, y2 = 100 + 10 * df["x"] + 5 * ndtri(df["u1"]), 50 - 3 * df["x"] + 2 * ndtri(df["u2"])
    return df.drop(columns=["u1", "u2"]).assign(y1=y1, y2=y2)
