import itertools

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import chi2, kstest
from sklearn.model_selection import KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from copulareg import (
    ConditionalCopulaRegressor,
    ConditionalMargins,
    ConditionalVine,
    CopulaWarning,
    ParametricCalibration,
    glrt_test,
    select_family,
)
from copulareg._hypothesis import bootstrap as module
from tests.support import additive, local, parametric, search, with_margins


def bootstrap(null, alt, count=6, **options):
    return glrt_test(null, alt, method="bootstrap", n_resamples=count, random_state=0, **options)


@pytest.fixture
def pair(df):
    return parametric().fit(df), parametric("poly(x, 2)").fit(df)


def record_fits(monkeypatch, kind):
    fits, fit = [], kind.fit

    def recording(self, *arguments, **options):
        fits.append(self)
        return fit(self, *arguments, **options)

    monkeypatch.setattr(kind, "fit", recording)
    return fits


@pytest.mark.slow
def test_recovers_wilks_distribution(pair):
    result = bootstrap(*pair, 199, progress=False)
    assert kstest(2 * result.null_distribution, chi2(1).cdf).pvalue > 0.001
    assert result.pvalue == (1 + np.sum(result.null_distribution >= result.statistic)) / 200
    assert result.n_failed == 0


def test_replays_the_margins_and_the_search(raw, monkeypatch):
    null = with_margins(parametric()).fit(raw)
    alt = with_margins(search(local(), {"bandwidth": [1.0, 2.0]})).fit(raw)
    margins = record_fits(monkeypatch, ConditionalMargins)
    smooths = record_fits(monkeypatch, ConditionalCopulaRegressor)
    bootstrap(null, alt, 3)
    assert {smooth.bandwidth for smooth in smooths} == {1.0, 2.0}
    redrawn = margins[-1]._fit_.data.responses.table
    assert not np.allclose(redrawn, raw[["y1", "y2"]])
    assert_allclose(redrawn.mean(axis=0), raw[["y1", "y2"]].mean(), rtol=0.01)


@pytest.mark.slow
def test_a_seed_gives_one_result_for_any_n_jobs(raw):
    model = with_margins(local())
    grid = {"conditionalcopularegressor__bandwidth": [0.8, 2.0]}
    alt = search(model, grid, cv=KFold(2, shuffle=True)).fit(raw)
    null = with_margins(parametric()).fit(raw)
    serial, parallel = (bootstrap(null, alt, 10, n_jobs=jobs).null_distribution for jobs in (1, 2))
    assert_allclose(serial, parallel, atol=1e-9)


@pytest.mark.slow
def test_runs_on_dask(pair, df):
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "protocol": "tcp://"}
    cluster = LocalCluster(n_workers=1, threads_per_worker=2, **options)
    with cluster, Client(cluster) as client, joblib.parallel_config(backend="dask"):
        found, spread = bootstrap(*pair, 40), families_and_vine(df)
        assert client.run(lambda dask_worker: dask_worker.state.executed_count).popitem()[1] > 0
    assert_allclose(found.null_distribution, bootstrap(*pair, 40).null_distribution, atol=1e-9)
    assert_allclose(spread, families_and_vine(df))


def families_and_vine(df):
    table = select_family(parametric(), df, families=["frank", "joe", "gumbel"]).table
    vine = ConditionalVine("u1 + u2 + w ~ x").fit(df.assign(w=df["z"].rank() / 301))
    return [*table["loo_log_likelihood"], vine.log_likelihood_]


def test_failures_are_counted_and_are_not_evidence(pair, monkeypatch):
    outcomes = itertools.cycle([np.nan, -1.0, None, 99.0])
    monkeypatch.setattr(module, "log_likelihood_ratio", lambda *_: next(outcomes) + 0)
    with pytest.warns(CopulaWarning, match="4 of 8 bootstrap resamples failed"):
        result = bootstrap(*pair, 8)
    assert (result.n_failed, result.pvalue) == (4, (1 + 2) / (1 + 4))
    assert "4 more failed" in repr(result)
    monkeypatch.setattr(module, "log_likelihood_ratio", lambda *_: np.nan)
    with pytest.raises(ValueError, match="no p-value"):
        bootstrap(*pair)


def test_weights_are_written_out_as_rows(df, rng):
    weights = rng.integers(0, 3, len(df))
    repeated = df.loc[df.index.repeat(weights)]
    weighted = bootstrap(*(m.fit(df, sample_weight=weights) for m in (parametric(), additive())))
    expected = bootstrap(*(m.fit(repeated) for m in (parametric(), additive())))
    assert_allclose(weighted.null_distribution, expected.null_distribution, atol=1e-4)
    with pytest.raises(ValueError, match="whole numbers"):
        bootstrap(*(m.fit(df, sample_weight=0.5) for m in (parametric(), additive())))


def test_every_shape_of_model_gives_the_same_resamples(raw):
    null, alt = with_margins(parametric()).fit(raw), with_margins(local(bandwidth=1)).fit(raw)
    expected, u = bootstrap(null, alt).null_distribution, null[0].transform(raw)
    backwards = with_margins(local(bandwidth=1)).fit(raw[::-1])
    for models in [(null[-1], alt), (null, alt[-1]), (null, backwards), (null[-1], backwards)]:
        assert_allclose(bootstrap(*models).null_distribution, expected, atol=1e-6)
    # Bare models of plain ranks are ranked again, and a step that scales x changes nothing.
    X, y = u[["x"]], u[["u1", "u2"]]
    scaled = make_pipeline(
        StandardScaler(), ConditionalCopulaRegressor(bandwidth=1 / X["x"].std(ddof=0))
    )
    found = bootstrap(ParametricCalibration().fit(X, y), scaled.fit(X, y)).null_distribution
    assert_allclose(found, bootstrap(null[-1], alt[-1]).null_distribution, atol=1e-6)


def test_rows_that_only_the_margins_use_stay_with_them(raw, monkeypatch):
    raw = raw.assign(z=raw["z"].mask(raw.index < 10), x=raw["x"].mask(raw.index == 20))
    models = [
        with_margins(parametric(terms, missing="drop"), missing="drop").fit(raw)
        for terms in ("z", "z + g")
    ]
    margins, fits = (
        record_fits(monkeypatch, k) for k in (ConditionalMargins, ParametricCalibration)
    )
    assert bootstrap(*models).n_failed == 0
    assert (margins[-1].n_obs_, fits[-1].n_obs_) == (299, 289)


def test_what_cannot_be_replayed_is_reported(raw, df):
    u = ConditionalMargins("y1 + y2 ~ s(x)").fit_transform(raw)
    with pytest.warns(CopulaWarning, match="cannot replay them"):
        bootstrap(parametric().fit(u), local().fit(u), 1)
    over_columns = search(local(bandwidth=2), {"formula": ["u1 + u2 ~ s(x)", "u1 + u2 ~ s(z)"]})
    with pytest.raises(ValueError, match="cannot replay this search"):
        bootstrap(parametric().fit(df), over_columns.fit(df))


def test_the_progress_bar_can_be_turned_off(pair, monkeypatch, capsys):
    monkeypatch.setattr("copulareg._progress._DELAY", 0)
    shown = bootstrap(*pair)
    assert "Bootstrap" in capsys.readouterr().err
    assert_array_equal(bootstrap(*pair, progress=False).null_distribution, shown.null_distribution)
    assert capsys.readouterr().err == ""


def test_responses_in_the_other_order_keep_their_copula(raw, monkeypatch):
    raw = raw.assign(y2=-raw["y2"])
    models = [
        with_margins(parametric(terms, "u2 + u1", family="clayton90")).fit(raw) for terms in "1z"
    ]
    fits = record_fits(monkeypatch, ParametricCalibration)
    bootstrap(*models)
    found = np.mean([fit.coef_["Intercept"] for fit in fits])
    assert found == pytest.approx(models[0][-1].coef_["Intercept"], abs=0.15)


def test_folds_by_position_cannot_follow_weighted_rows(df):
    alt = search(local(), {}, cv=list(KFold(3).split(df))).fit(df, sample_weight=np.full(300, 2))
    with pytest.raises(ValueError, match="folds that are given by position"):
        bootstrap(parametric().fit(df, sample_weight=2), alt)
