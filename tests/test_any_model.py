"""Every public function, on models drawn at random, answers or refuses by name."""

import pickle
import traceback
import warnings
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import stats
from sklearn.pipeline import make_pipeline
from sklearn.tree import DecisionTreeRegressor

import copulareg as cr
from copulareg import plotting

# Each maps a normal score to a response, with its law and a value in the middle of it.
OUTCOMES = {
    "continuous": (lambda z: z, stats.norm(), 0.0),
    "skewed": (np.exp, stats.lognorm(1), 1.0),
    "count": (lambda z: stats.poisson.ppf(stats.norm.cdf(z), 3), stats.poisson(3), 3),
    "zeros": (lambda z: np.maximum(z, 0), None, 0.0),
    "binary": (lambda z: z > 0, stats.bernoulli(0.5), False),
    "ordered": (
        partial(pd.cut, bins=[-9, -0.5, 0.5, 9], labels=[*"ijk"]),
        stats.binom(2, 0.5),
        "j",
    ),
    "censored": (lambda z: np.minimum(np.exp(z), 3), stats.lognorm(1), 1.0),
}
DESIGNS = ["", " + cluster(id)", " + serial(t)", " + weights(w)", " + cluster(id) + strata(s)"]
RIGHT_SIDES = ["x", "s(x)", "x + g", "s(x, by=g)", "s(day) + g"]
MARGINS = ["auto", "transformation", "empirical", "kernel", "shared", "custom", "tail", "learner"]
MODELS = ["analysis", "analysis", "pipeline", "joint", "joint", "local", "vine"]
CONTAINERS = {
    "pandas": lambda df: df,
    "labelled": lambda df: df.set_axis([f"row {k}" for k in range(len(df))]),
    "nullable": lambda df: df.convert_dtypes(),
    "polars": pl.from_pandas,
    "arrow": lambda df: pa.Table.from_pandas(df, preserve_index=False),
    "mapping": lambda df: {name: df[name].array for name in df},
}
NO_MODEL = {"analyze", "bandwidth_grid", "conditional_tau", "screen_pairs"}
NO_MODEL |= {"plot_screen", "plot_null_distribution"}


def draw(rng, n=240):
    def pick(choices):
        return list(choices)[rng.integers(len(choices))]

    tables = {"a": OUTCOMES, "b": OUTCOMES, "design": DESIGNS, "right": RIGHT_SIDES}
    tables |= {"margins": MARGINS, "model": MODELS, "container": CONTAINERS}
    traits = {name: pick(choices) for name, choices in tables.items()}
    if traits["margins"] == "shared":
        traits["b"] = traits["a"]
    z = rng.multivariate_normal(np.zeros(3), 0.5 + 0.5 * np.eye(3), n)
    df = pd.DataFrame({"x": rng.uniform(size=n), "g": rng.choice(["p", "q"], n), "t": range(n)})
    df = df.assign(id=df["t"] // 4, s=df["t"] // 80, w=rng.uniform(1, 3, n), c=z[:, 2])
    df["day"] = pd.Timestamp("2020", tz="Asia/Tokyo") + pd.to_timedelta(df["t"], "D")
    for name, column in zip("ab", z.T, strict=False):
        df[name], df[f"{name}_seen"] = OUTCOMES[traits[name]][0](column), np.exp(column) < 3
    return traits, df


def fit(traits, data):
    """Return a model and its null."""
    left = [f"Surv({n}, {n}_seen)" if traits[n] == "censored" else n for n in "ab"]
    left += ["c"] * (traits["model"] == "vine")
    right, kind = traits["right"] + traits["design"], traits["margins"]
    formula, output = f"{' + '.join(left)} ~ {right}", ("u1", "u2", "u3")[: len(left)]
    options = {"shared": {"shared": True, "method": "transformation"}}
    options |= {"tail": {"tail": 0.25, "method": "auto"}}
    options |= {"learner": {"learner": DecisionTreeRegressor(max_depth=2), "method": "auto"}}
    step = cr.ConditionalMargins(formula, output=output, **options.get(kind, {"method": kind}))
    if kind == "custom":
        laws = [OUTCOMES[traits[name]][1] or stats.norm() for name in "ab"] + [stats.norm()]
        step = cr.CustomMargins(dict(zip(left, laws, strict=False)), output=output)
    if traits["model"] == "analysis":
        result = cr.analyze(formula, data, margins=None if kind == "auto" else step, progress=False)
        return result, result.null_model
    linear = cr.AdditiveCopulaRegressor if "s(" in traits["right"] else cr.ParametricCalibration
    join = cr.JointRegressor if traits["model"] == "joint" else make_pipeline
    copula = {
        "pipeline": linear,
        "joint": linear,
        "local": cr.ConditionalCopulaRegressor,
        "vine": partial(cr.ConditionalVine, family="frank", progress=False),
    }[traits["model"]]
    right = "s(x)" + traits["design"] if traits["model"] == "local" else right
    null = cr.ParametricCalibration(f"u1 + u2 ~ 1{traits['design']}")
    model = join(step, copula(f"{' + '.join(output)} ~ {right}")).fit(data)
    return model, join(step, null).fit(data)


def calls(model, null, data, X, traits):
    a, b = ({name: OUTCOMES[traits[name]][2]} for name in "ab")
    between = {"g": ["p", "q"]} if "g" in traits["right"] else {"x": [0.2, 0.8]}
    few = {"progress": False, "random_state": 0}
    return {
        "average": lambda: cr.average(model),
        "contrast": lambda: cr.contrast(model, between, X),
        "joint_probability": lambda: cr.joint_probability(model, X, below=a, above=b, level=0.9),
        "conditional_probability": lambda: cr.conditional_probability(
            model, X, above=a, given=b, level=0.9
        ),
        "conditional_quantile": lambda: cr.conditional_quantile(model, X, 0.4, given=b, level=0.9),
        "simulate": lambda: cr.simulate(model, X, given=b, n_draws=3, random_state=0),
        "estimate": lambda: cr.estimate(
            model, lambda m: cr.joint_probability(m, X, below=a), n_draws=20, **few
        ),
        "log_likelihood_scorer": lambda: cr.log_likelihood_scorer(model, data),
        "diagnose": lambda: cr.diagnose(model).table["pvalue"],
        "glrt_test": lambda: cr.glrt_test(null, model, method="robust", **few).pvalue,
        "compare_models": lambda: cr.compare_models(null, model)["edf"],
        "select_family": lambda: cr.select_family(
            model, data, families=["frank", "gaussian"], progress=False
        ).table["edf"],
        "select_calibration": lambda: cr.select_calibration(model, data, **few),
        "simplifying_test": lambda: cr.simplifying_test(model, n_resamples=99),
        "plot_calibration": lambda: plotting.plot_calibration(model),
        "plot_contrast": lambda: plotting.plot_contrast(model, between),
        "plot_probability": lambda: plotting.plot_probability(model, below=a, above=b),
    } | {
        name: partial(getattr(plotting, name), model)
        for name in plotting.__all__
        if name not in {"plot_calibration", "plot_contrast", "plot_probability", *NO_MODEL}
    }


def answer_or_refusal(call):
    """Return an answer, or None for an error that the library raised in a sentence of its own."""
    try:
        return call()
    except (ValueError, TypeError) as error:
        last = traceback.extract_tb(error.__traceback__)[-1]
        is_ours = "copulareg" in last.filename and last.line.startswith("raise")
        if not (is_ours and len(str(error).split()) >= 6):
            raise
    finally:
        plt.close("all")


def check(seed):
    traits, df = draw(np.random.default_rng(seed))
    print(traits)
    data, X = (CONTAINERS[traits["container"]](part) for part in (df, df.iloc[[3, 90, 200]]))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cr.CopulaWarning)
        if (models := answer_or_refusal(lambda: fit(traits, data))) is None:
            return
        model, null = pickle.loads(pickle.dumps(models)) if seed % 2 else models
        for name, call in calls(model, null, data, X, traits).items():
            answer = answer_or_refusal(call)
            if isinstance(answer, pd.DataFrame) and "estimate" in answer:
                assert answer["estimate"].notna().all(), name
            elif isinstance(answer, pd.Series | float):
                assert np.isfinite(answer).all(), name


def test_no_public_function_is_left_out():
    functions = {
        n for m in (cr, plotting) for n in m.__all__ if n.islower() and callable(getattr(m, n))
    }
    traits = draw(np.random.default_rng(0))[0]
    assert functions - NO_MODEL == set(calls(None, None, None, None, traits))


@pytest.mark.parametrize(
    "seed", [pytest.param(k, marks=[pytest.mark.slow] * (k >= 6)) for k in range(80)]
)
def test_a_random_model_answers_or_refuses_by_name(seed):
    check(seed)
