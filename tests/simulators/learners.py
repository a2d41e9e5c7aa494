"""Five covariates whose interactions move both means, behind a known tau."""

import numpy as np
import pandas as pd

TAU = 1 / 3


def make_interactions(rng, n=1500, change=0.0, strength=1.0):
    """Tau runs from TAU - change / 2 to TAU + change / 2 along x0."""
    x = rng.uniform(-1, 1, (5, n))
    rho = np.sin(np.pi / 2 * (TAU + change * x[0] / 2))
    first, noise = rng.normal(size=(2, n))
    shared = strength * (2 * x[0] * x[1] + 1.5 * np.sin(2 * x[2]) * (x[3] > 0))
    df = pd.DataFrame({f"x{k}": column for k, column in enumerate(x)})
    df["a"] = shared + x[4] + first
    df["b"] = shared - x[1] * x[4] + rho * first + np.sqrt(1 - rho**2) * noise
    return df
