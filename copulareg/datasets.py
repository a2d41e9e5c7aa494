"""Seeded simulators of conditional copulas."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from copulareg._arguments import MAX_DRAWS, Seed, check_choice, check_count, generator
from copulareg._arrays import Array, blocks
from copulareg.families import Family, get_family
from copulareg.families._fitting import domain_of, theta_from_eta

__all__ = ["make_acar_craiu_yao", "make_conditional_copula"]

_MODELS: dict[str, Callable[[Array], Array]] = {
    "M0": lambda x: np.full(len(x), 8.0),
    "M1": lambda x: 25 - 4.2 * x,
    "M2": lambda x: 12 + 8 * np.sin(0.4 * x**2),
}


def make_conditional_copula(
    calibration: Callable[[Any], Any] | float,
    n_samples: int = 500,
    *,
    family: str | Family = "frank",
    kind: str = "eta",
    x: Any = None,
    random_state: Seed = None,
) -> pd.DataFrame:
    """Simulate uniform responses whose dependence follows a given function.

    Parameters
    ----------
    calibration : callable or float
        A function of `x` that returns one value for each row, or a constant.
    n_samples : int, default 500
        The number of rows, unless `x` is given.
    family : str or Family, default "frank"
    kind : {"eta", "theta", "tau"}, default "eta"
        The scale of `calibration`.
    x : array or DataFrame, optional
        One covariate, or a frame of several. The default is uniform on (0, 1).
    random_state : int or Generator, optional

    Returns
    -------
    DataFrame
        The columns `u1`, `u2`, and `x` or those of the given frame.

    Examples
    --------
    >>> from copulareg.datasets import make_conditional_copula
    >>> df = make_conditional_copula(lambda x: 0.8 * x, 100, family="gumbel", kind="tau")
    >>> df.shape, list(df.columns)
    ((100, 3), ['u1', 'u2', 'x'])
    """
    check_count("n_samples", n_samples, MAX_DRAWS)
    check_choice("kind", kind, ("eta", "theta", "tau"))
    copula, rng = get_family(family), generator(random_state)
    if not isinstance(x, pd.DataFrame):
        x = rng.random(n_samples) if x is None else np.asarray(x)
        if x.ndim != 1:
            raise ValueError(f"x must be one covariate or a data frame; got shape {x.shape}.")
    frame = x.copy() if isinstance(x, pd.DataFrame) else pd.DataFrame({"x": x})
    values = np.asarray(calibration(x) if callable(calibration) else calibration, dtype=float)
    if values.shape not in ((), (len(frame),)) or not np.isfinite(values).all():
        raise ValueError(f"calibration must give a finite value for each of the {len(frame)} rows.")
    values = np.broadcast_to(values, len(frame))
    if kind == "eta":
        domain = domain_of(copula)
        if values.min() < domain.lower or values.max() > domain.upper:
            raise ValueError(
                f"eta of {copula!r} must lie from {domain.lower:.3g} to {domain.upper:.3g}; got "
                f"{values.min():.3g} to {values.max():.3g}. Did you mean kind='theta'?"
            )
        values = theta_from_eta(copula, values)
    if kind == "tau":
        values = np.hstack([copula.theta_from_tau(values[rows]) for rows in blocks(len(values))])
    u = copula.sample(values, rng)
    frame.insert(0, "u1", u[:, 0])
    frame.insert(1, "u2", u[:, 1])
    return frame


def make_acar_craiu_yao(
    model: str, n_samples: int = 200, *, random_state: Seed = None
) -> pd.DataFrame:
    """Simulate a model of Acar, Craiu and Yao: a Frank copula, with x uniform on (2, 5).

    Parameters
    ----------
    model : {"M0", "M1", "M2"}
        Theta is 8, ``25 - 4.2 * x``, or ``12 + 8 * sin(0.4 * x**2)``.
    n_samples : int, default 200
    random_state : int or Generator, optional

    Returns
    -------
    DataFrame
        The columns `u1`, `u2` and `x`.

    Examples
    --------
    >>> from copulareg.datasets import make_acar_craiu_yao
    >>> make_acar_craiu_yao("M1", 200, random_state=0).shape
    (200, 3)
    """
    check_choice("model", model, _MODELS)
    check_count("n_samples", n_samples, MAX_DRAWS)
    rng = generator(random_state)
    return make_conditional_copula(_MODELS[model], x=rng.uniform(2, 5, n_samples), random_state=rng)
