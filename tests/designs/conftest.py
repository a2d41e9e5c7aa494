import numpy as np
import pytest

from copulareg import ConditionalMargins
from tests.simulators import panels


@pytest.fixture(scope="module")
def visits():
    """Forty subjects' visits with uniform responses, a visit number, a stratum and a weight."""
    rng = np.random.default_rng(3)
    df = panels.clusters(rng, 40, within=True, slope=0.5)
    df = df.assign(t=df.groupby("id").cumcount(), s=df["id"] % 4, w=rng.uniform(1, 3, len(df)))
    return ConditionalMargins("y1 + y2 ~ x").fit_transform(df)
