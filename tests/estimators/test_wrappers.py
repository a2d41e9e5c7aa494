"""Shared steps, frozen models, grids, threads and scikit-learn's inspection tools."""

import sys
import warnings

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.inspection import partial_dependence
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import PolynomialFeatures

import copulareg as cr
from copulareg.families import StudentT
from tests.support import each_estimator, local, parametric, search, with_margins

USES = [
    lambda model, df: cr.joint_probability(model, df, above={"y1": 130}),
    lambda model, df: cr.simulate(model, df, random_state=0),
    lambda model, df: cr.log_likelihood_scorer(model, df),
    lambda model, df: cr.diagnose(model).table["statistic"],
]


@pytest.mark.parametrize("use", USES)
@pytest.mark.parametrize("shared", [0, 1])
def test_a_step_that_was_fitted_again_elsewhere_is_refused(use, shared, raw):
    first = with_margins(parametric()).fit(raw)
    expected, steps = use(first, raw), [clone(step) for step in first]
    steps[shared] = first[shared]
    second = make_pipeline(*steps).fit(raw)
    assert_allclose(use(first, raw), expected)
    second.fit(raw.assign(y1=raw["y1"] + raw["z"]))
    assert np.isfinite(use(second, raw)).all(axis=None)
    with pytest.raises(ValueError, match="fitted again.*clone"):
        use(first, raw)


def test_margins_from_other_rows_serve_but_cannot_be_replayed(raw):
    margins = cr.ConditionalMargins("y1 + y2 ~ x").fit(raw[:150])
    frozen = [make_pipeline(FrozenEstimator(margins), parametric(t)).fit(raw[150:]) for t in "1x"]
    by_hand = make_pipeline(margins, parametric().fit(margins.transform(raw[150:])))
    assert_allclose(USES[0](frozen[1].fit(raw[150:]), raw), USES[0](by_hand, raw))
    with pytest.raises(ValueError, match="fitted to other rows"):
        cr.glrt_test(*frozen, method="bootstrap", n_resamples=1)


@pytest.mark.parametrize(
    "freeze",
    [
        FrozenEstimator,
        lambda model: make_pipeline(FrozenEstimator(model[0]), model[1]),
        lambda model: make_pipeline(model[0], FrozenEstimator(model[1])),
    ],
)
def test_a_frozen_model_is_used_like_any_other_and_never_changed(freeze, raw):
    models = [with_margins(m).fit(raw) for m in (parametric("1"), search(parametric(), {}))]
    frozen, before = [freeze(model) for model in models], joblib.hash(models)
    for use in USES:
        assert_allclose(use(frozen[1], raw), use(models[1], raw))
    options = {"method": "bootstrap", "n_resamples": 3, "random_state": 0}
    found, expected = (
        cr.glrt_test(*pair, **options).null_distribution for pair in (frozen, models)
    )
    assert_allclose(found, expected)
    assert joblib.hash(models) == before


@pytest.mark.parametrize("select", [cr.select_family, cr.select_calibration])
def test_selection_cannot_refit_a_frozen_model(select, df):
    frozen = FrozenEstimator(local().fit(df))
    for model in (frozen, make_pipeline("passthrough", frozen)):
        with pytest.raises(ValueError, match="frozen"):
            select(model, df)


def test_selection_fixes_only_the_copulas_own_parameters(df):
    powers = PolynomialFeatures(1, include_bias=False).set_output(transform="pandas")
    model = Pipeline([("powers", powers), ("copula", local(bandwidth=1, family="student"))])
    grid = {"powers__degree": [2], "copula__degree": [1], "copula__family__df": [5]}
    found = cr.select_family(search(model, grid), df.drop(columns="g"), families=["frank"])
    assert found.best_estimator_.best_params_ == {"powers__degree": 2, "copula__degree": 1}


@pytest.mark.parametrize("family", ["student", StudentT(df=4)])
def test_the_parameters_of_a_family(family, df):
    model = parametric(family=family)
    found = search(model, {"family__df": [3, 30], "family__link": ["tau"]}).fit(df)
    assert found.best_estimator_.family_ == StudentT(found.best_params_["family__df"], link="tau")
    assert clone(model).set_params(family__df=9).family == StudentT(9)
    with pytest.raises(ValueError, match="'df', 'rotation', 'link'"):
        model.set_params(family__nu=3)


def test_a_fit_does_not_share_its_family(df):
    fit = parametric(family=(family := StudentT(df=4))).fit(df)
    family.set_params(df=20)
    assert fit.family_.df == 4


@each_estimator
def test_partial_dependence(make, raw):
    model = with_margins(make()).fit(raw)
    found = partial_dependence(model, raw[["x", "z"]], ["x"], grid_resolution=4)
    assert_allclose(found["average"][0], model.predict({"x": found["grid_values"][0]}), rtol=1e-6)


def test_threads_leave_the_warning_filters_alone(raw):
    models = [with_margins(search(parametric(t), {})).fit(raw) for t in ("1", "scale(x)")]
    before, interval = list(warnings.filters), sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with joblib.parallel_config(backend="threading"):
            cr.glrt_test(*models, method="bootstrap", n_resamples=24, n_jobs=3, progress=False)
            fits = (
                joblib.delayed(parametric("log(x)").fit)(models[0][0].transform(raw))
                for _ in range(9)
            )
            joblib.Parallel(3)(fits)
    finally:
        sys.setswitchinterval(interval)
    assert warnings.filters == before
