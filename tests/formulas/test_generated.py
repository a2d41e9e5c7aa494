"""Formulas drawn from the documented grammar, and formulas damaged at random."""

import itertools
import traceback

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import BSpline, CubicSpline
from scipy.stats import rankdata

from copulareg import AdditiveCopulaRegressor, ConditionalMargins
from copulareg._formula.linear import linear_columns
from copulareg._formula.parse import parse
from copulareg._formula.rows import read_training
from copulareg._tables.frames import Frame
from tests.support import ROOT

N = 400
NAMES = ["x", "age (y)", "a-b", "yield", "in", "np", "C", "s", "log", "âge", "µg", "1st", "a:b"]
NAMES += ["a~b", "it's", "bmi.z", "_0", "$", "True", "{k}", "50%"]


def b_splines(x):
    knots = np.r_[[x.min()] * 4, np.median(x), [x.max()] * 4]
    return BSpline.design_matrix(x, knots, 3).toarray()


def natural_splines(x):
    return CubicSpline(np.quantile(x, [0, 0.5, 1]), np.eye(3), bc_type="natural")(x)


def centred(basis):
    return lambda x: basis(x) - basis(x).mean(axis=0)


NUMERIC = {
    "{}": lambda x: x,
    "I({}**2)": lambda x: x**2,
    "I(1 / ({} + 1))": lambda x: 1 / (x + 1),
    "log({})": np.log,
    "log({}, 3)": lambda x: np.log(x) / np.log(3),
    "log1p({})": np.log1p,
    "sqrt({})": np.sqrt,
    "np.tanh({})": np.tanh,
    "sin(2 * {})": lambda x: np.sin(2 * x),
    "center({})": lambda x: x - x.mean(),
    "scale({})": lambda x: (x - x.mean()) / x.std(ddof=1),
    "standardize({})": lambda x: (x - x.mean()) / x.std(),
    "ecdf({})": lambda x: (rankdata(x) - 0.5) / len(x),
    "poly({}, 2)": centred(lambda x: np.c_[x, x**2]),
    "bs({}, df=4)": lambda x: b_splines(x)[:, 1:],
    "cr({}, df=2)": centred(natural_splines),
}
FACTORS = ["{}", "C({})", "C({}, Sum)", "C({}, Treatment('q'))", "C({}, contrasts=Helmert)"]


def draw_atoms(rng):
    """Return a frame with awkward names, and each column's term with its matrix."""
    columns, atoms = {}, {}
    for k, name in enumerate(rng.choice(NAMES, 5, replace=False)):
        is_plain = name.replace(".", "").isidentifier() and name not in ("in", "True")
        written = name if is_plain and rng.random() < 0.7 else f"`{name}`"
        if k < 3:
            columns[name], pattern = rng.uniform(0.5, 3, N), rng.choice(list(NUMERIC))
            atoms[pattern.format(written)] = NUMERIC[pattern](columns[name]).reshape(N, -1)
        else:
            columns[name] = rng.choice(["p", "q", "r"][: k - 1], N)
            atoms[rng.choice(FACTORS).format(written)] = columns[name][:, None] == np.unique(
                columns[name]
            )
    return pd.DataFrame(columns), atoms


def draw_terms(rng, atoms):
    """Return a formula that uses each atom once, and its products as sets of atoms."""
    if len(atoms) == 1:
        return atoms[0], {frozenset(atoms)}
    cut = rng.integers(1, len(atoms))
    (a, left), (b, right) = draw_terms(rng, atoms[:cut]), draw_terms(rng, atoms[cut:])
    both, crossed = left | right, {p | q for p in left for q in right}
    options = [
        (f"({a} + {b})", both),
        (f"({a}:{b})", crossed),
        (f"({a} * {b})", both | crossed),
        (f"({a} * {b} - {a})", right | crossed),
        (f"({a} / {b})", left | {frozenset().union(*left) | q for q in right}),
        (f"(({a} + {b})**2)", {p | q for p in both for q in both}),
    ]
    return options[rng.integers(len(options))]


def span(matrix):
    vectors, values, _ = np.linalg.svd(matrix / np.linalg.norm(matrix, axis=0), full_matrices=False)
    return vectors[:, values > 1e-10]


@pytest.mark.parametrize("seed", range(150))
def test_the_design_is_the_one_that_numpy_builds(seed):
    rng = np.random.default_rng(seed)
    df, atoms = draw_atoms(rng)
    text, products = draw_terms(rng, list(rng.permutation(list(atoms))[: rng.integers(1, 5)]))
    if has_intercept := rng.random() < 0.7:
        products.add(frozenset())
    recipe, rows = read_training(
        parse(f"~ {int(has_intercept)} + {text}"), Frame(df), None, None, "raise"
    )
    ours = linear_columns(recipe, rows.columns, N).matrix
    choices = (itertools.product(*(atoms[atom].T for atom in term)) for term in products)
    theirs = span(
        np.column_stack([np.prod([np.ones(N), *c], 0) for c in itertools.chain(*choices)])
    )
    assert ours.shape == span(ours).shape == theirs.shape, text
    assert_allclose(theirs @ (theirs.T @ span(ours)), span(ours), atol=1e-6, err_msg=text)


SOUND = [
    "u1 + u2 ~ s(x, k=5) + C(g, Treatment('b')) * log(x)",
    "u1 + u2 ~ poly(x, 2) + I((z > 0) & (g == 'a')) - 1",
    "u1 + u2 ~ s(x, by=g) + bs(z, df=4) + {x * z}",
    "u1 + sqrt(u2) ~ (x + `z` + g)**2 + s(z, period=2.5)",
    "u1 + u2 ~ g / center(x) + cr(z, df=3) + np.where(z > 0, x, 1)",
    "u1 + u2 ~ ecdf(x):C(g, levels=['c', 'b', 'a']) + x.astype(int) + scale(z, ddof=0)",
]
PIECES = [
    *"+-*/:^~|()[]{}`'\",.=<>%$!\\ 0129xzg_é\n",
    "**",
    "s(",
    "C(",
    "None",
    "True",
    "1e400",
    "u1",
]


def damaged(rng):
    text = rng.choice(SOUND)
    for _ in range(rng.integers(1, 4)):
        start = rng.integers(len(text))
        other = rng.choice(SOUND).split()
        piece = rng.choice(["", rng.choice(PIECES), rng.choice(other)])
        text = text[:start] + piece + text[start + rng.integers(4) :]
    return str(text)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", range(10))
def test_a_damaged_formula_is_fitted_or_gets_our_own_error(seed, df):
    rng, fitted = np.random.default_rng(seed), 0
    for k in range(100):
        text = damaged(rng)
        model = (
            AdditiveCopulaRegressor(text) if k % 2 else ConditionalMargins(text, output=("a", "b"))
        )
        try:
            model.fit(df)
        except ValueError as error:
            last = traceback.extract_tb(error.__traceback__)[-1]
            assert last.filename.startswith(str(ROOT / "copulareg")), text
            assert last.line.startswith("raise") and len(str(error)) < 700, text
            assert error.__context__ is None or error.__suppress_context__, text
        else:
            found = model.predict(df) if k % 2 else model.transform(df)["a"]
            assert np.isfinite(found).all(), text
            fitted += 1
    assert 0 < fitted < 100
