import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import pyvinecopulib as pv
from joblib import parallel_config
from numpy.testing import assert_allclose
from scipy.special import ndtr, ndtri
from scipy.stats import multivariate_normal
from sklearn.base import clone

import copulareg as cr
from copulareg import ConditionalMargins, ConditionalVine, CopulaWarning, simplifying_test
from copulareg.plotting import plot_vine
from tests.simulators import vines
from tests.support import parametric, real_data, search, with_margins

NAMES = ["u1", "u2", "u3", "u4", "u5"]
CORRELATION = 0.3 + 0.7 * (-0.6) ** np.abs(np.subtract.outer(range(5), range(5)))


def vine(right="1", d=4, **options):
    return ConditionalVine(f"{' + '.join(NAMES[:d])} ~ {right}", progress=False, **options)


@pytest.fixture
def normal(rng):
    return pd.DataFrame(ndtr(rng.multivariate_normal([0] * 5, CORRELATION, 800)), columns=NAMES)


def edges_of(theirs):
    """Yield each of pyvinecopulib's edges as names, with its place."""
    shape, d = theirs.structure, theirs.dim
    for tree in range(d - 1):
        for k in range(d - 1 - tree):
            others = [NAMES[shape.struct_array(t, k) - 1] for t in range(tree + 1)]
            yield (NAMES[shape.order[k] - 1], others[-1], tuple(others[:-1])), (tree, k)


def test_any_regular_vine_agrees_with_pyvinecopulib():
    kinds = [("clayton", 90, 2.0), ("gumbel", 0, 1.8), ("frank", 0, -4.0), ("gaussian", 0, 0.5)]
    kinds += [("joe", 180, 1.7), ("gumbel", 270, 1.5)]
    places = [[kinds[(3 * tree + k) % 6] for k in range(4 - tree)] for tree in range(4)]
    pairs = [
        [
            pv.Bicop(getattr(pv.BicopFamily, name), turn, np.array([[theta]]))
            for name, turn, theta in row
        ]
        for row in places
    ]
    shape = pv.RVineStructure.simulate(5, seeds=[3])
    theirs = pv.Vinecop.from_structure(shape, pair_copulas=pairs)
    u = theirs.simulate(1000, seeds=[1])
    theirs.fit(u, pv.FitControlsBicop(parametric_method="mle"))
    edges = dict(edges_of(theirs))
    families = {
        edge[:2]: f"{places[t][k][0]}{places[t][k][1] or ''}" for edge, (t, k) in edges.items()
    }
    df = pd.DataFrame(u, columns=NAMES)
    ours = vine(d=5, family=families, structure=list(edges)).fit(df)
    expected = [theirs.get_parameters(*place).item() for place in edges.values()]
    assert_allclose(ours.predict(df[:1], kind="theta")[0], expected, rtol=1e-4)
    assert ours.log_likelihood_ == pytest.approx(theirs.loglik(u), rel=1e-6)
    assert_allclose(ours.score_samples(df), np.log(theirs.pdf(u)), atol=0.01)
    draws = ours.sample(pd.DataFrame(index=range(10_000), columns=["any"]), random_state=0)
    taus = [
        pd.DataFrame(own).corr("kendall") for own in (draws, theirs.simulate(10_000, seeds=[2]))
    ]
    assert_allclose(*taus, atol=0.03)


def test_the_trees_are_those_that_pyvinecopulib_selects(normal):
    ours = vine(d=5, family="gaussian").fit(normal)
    controls = pv.FitControlsVinecop(family_set=[pv.BicopFamily.gaussian])
    theirs = pv.Vinecop.from_data(normal.to_numpy(), controls=controls)
    found = ours.edges_[["first", "second", "given"]].to_numpy()
    sets = [
        {(frozenset(e[:2]), frozenset(e[2])) for e in own}
        for own in (found, dict(edges_of(theirs)))
    ]
    assert sets[0] == sets[1]
    again = vine(d=5, family="gaussian", structure=ours.edges_).fit(normal)
    assert again.log_likelihood_ == ours.log_likelihood_


@pytest.mark.parametrize("truncation", [1, 2, None])
def test_probabilities_and_draws_of_a_gaussian_vine(truncation, normal):
    fit = vine(d=5, family="gaussian", truncation=truncation).fit(normal)
    assert fit.edges_["tree"].max() == (truncation or 4)
    # A Gaussian vine's log-density is quadratic in the normal scores, which gives its precision.
    z = np.eye(5)[:, None] + np.eye(5)
    log = fit.score_samples(
        pd.DataFrame(ndtr(np.r_[z.reshape(25, 5), np.eye(5), np.zeros((1, 5))]), columns=NAMES)
    )
    precision = np.eye(5) - (log[:25].reshape(5, 5) - log[25:30] - log[25:30, None] + log[30])
    covariance = np.linalg.inv(precision)
    draws = cr.simulate(fit, {"row": range(20_000)}, random_state=0)
    assert_allclose(np.corrcoef(ndtri(draws).T), covariance, atol=0.025)
    found = cr.joint_probability(fit, {"row": [0]}, above={"u1": 0.9}, below={"u3": 0.7, "u4": 0.2})
    some = covariance[np.ix_([0, 2, 3], [0, 2, 3])] * np.outer(*[[-1, 1, 1]] * 2)
    assert found == pytest.approx(
        multivariate_normal(cov=some).cdf(ndtri([0.1, 0.7, 0.2])), rel=0.01
    )


def test_a_rare_event_keeps_its_relative_accuracy(rng):
    fit = vine(family=vines.FAMILIES, structure=vines.ORDER).fit(vines.d_vine(rng, 300))
    row = {"row": [0]}
    for name in vines.ORDER:
        assert cr.joint_probability(fit, row, below={name: 1e-6}) == pytest.approx(1e-6, rel=1e-6)
    pair = cr.joint_probability(fit.estimators_[1], row, above={"u2": 0.9999, "u3": 0.9999})
    found = cr.joint_probability(fit, row, above={"u2": 0.9999, "u3": 0.9999})
    assert found == pytest.approx(pair, rel=0.01)


def test_families_and_covariate_effects_are_found(rng):
    df = vines.d_vine(rng, 1000, slope=0.6).assign(u5=rng.random(1000))
    fit = vine("s(x)", 5, structure=NAMES, truncation=1).fit(df)
    # Clayton's copula and Joe's survival copula are all but the same.
    names = fit.edges_["family"].replace("joe180", "clayton").tolist()
    assert names[:3] == ["clayton", "gumbel", "gaussian"]
    assert (fit.edges_["pvalue"] < 0.005).tolist() == [True, False, False, False]
    assert_allclose(
        fit.predict([0.1, 0.9]), [[0.26, 0.4, -0.5, 0], [0.74, 0.4, -0.5, 0]], atol=0.07
    )
    assert fit.score(df) * 1000 == pytest.approx(fit.log_likelihood_)


def test_independence_is_chosen_but_not_for_a_change_of_sign(rng):
    df = cr.datasets.make_conditional_copula(lambda x: x - 0.5, kind="tau", random_state=0)
    assert vine("x", 2).fit(df).edges_["family"][0] != "independence"
    noise = vine(d=5).fit(pd.DataFrame(rng.random((300, 5)), columns=NAMES))
    assert (noise.edges_["family"] == "independence").sum() >= 5
    assert noise.edges_["pvalue"].isna().all() and len(simplifying_test(noise).dropna()) == 6


@pytest.mark.parametrize("method", ["empirical", "kernel", "transformation"])
def test_a_pipeline_from_raw_columns_and_back(method, rng):
    df = vines.with_raw(vines.d_vine(rng, 400)).drop(columns=NAMES[:4])
    copula = ConditionalVine("u3 + u1 + u2 ~ x", family="frank")
    model = with_margins(copula, "y1 + y2 + y3 + y4 ~ s(x)", method=method).fit(df)
    draws = cr.simulate(model, pd.concat([df] * 10), random_state=0)
    assert list(draws) == ["y3", "y1", "y2"]
    assert_allclose(draws.mean(), df[list(draws)].mean(), atol=0.1)
    assert_allclose(draws.corr("spearman"), df[list(draws)].corr("spearman"), atol=0.1)
    opened = pickle.loads(pickle.dumps(model))
    assert opened.score(df) == model.score(df) == cr.log_likelihood_scorer(model, df)
    assert simplifying_test(opened).equals(simplifying_test(model))


def test_a_pair_may_take_two_of_many_margins(rng):
    df = vines.with_raw(vines.d_vine(rng, 200))
    many, two = (
        [with_margins(parametric(right, left), f"{raw} ~ 1").fit(df) for right in ("1", "x")]
        for left, raw in (("u3 + u2", "y1 + y2 + y3"), ("u2 + u1", "y2 + y3"))
    )
    options = {"method": "bootstrap", "n_resamples": 3, "random_state": 0}
    assert_allclose(*(cr.glrt_test(*fits, **options).null_distribution for fits in (many, two)))
    assert_allclose(*(cr.simulate(fits[1], df, random_state=0) for fits in (many, two)))


def test_searches_weights_gaps_and_workers(rng):
    df, model = vines.d_vine(rng, 200), vine("x", family="frank", missing="drop")
    assert search(model, {"truncation": [1, 3]}).fit(df).best_params_ == {"truncation": 3}
    counts, gappy = np.arange(200) % 3, df.assign(u2=df["u2"].where(df.index > 2))
    with parallel_config(backend="threading"):
        weighted = clone(model).set_params(n_jobs=2).fit(gappy, sample_weight=counts)
    repeated = model.fit(df[3:].loc[df.index[3:].repeat(counts[3:])])
    assert_allclose(weighted.predict(df), repeated.predict(df), atol=1e-6)
    assert np.isnan(weighted.score_samples(gappy)).sum() == 3


def test_a_design_reaches_every_edge(rng):
    df = vines.d_vine(rng, 150).assign(id=range(150))
    once, often = (
        vine("x + cluster(id)", family=vines.FAMILIES, structure=vines.ORDER).fit(
            pd.concat([df] * k)
        )
        for k in (1, 5)
    )
    assert_allclose(often.edges_["pvalue"], once.edges_["pvalue"], atol=0.1)
    assert_allclose(*(simplifying_test(fit)["pvalue"] for fit in (often, once)), atol=0.1)
    assert "150 clusters" in str(often.summary())


def test_the_simplifying_assumption(rng):
    model = vine(d=3, structure=NAMES[:3])
    for name in ("trend", "wave"):
        found = simplifying_test(model.fit(vines.unsimplified(rng, name, 1500)))
        assert found.iloc[0].tolist() == [2, "u1", "u3", ("u2",), *[pytest.approx(0, abs=0.01)] * 2]
    table = simplifying_test(vine(structure=vines.ORDER).fit(vines.d_vine(rng, 500)))
    ordered = table.sort_values("pvalue")
    holm = np.minimum(np.maximum.accumulate(ordered["pvalue"] * [3, 2, 1]), 1)
    assert_allclose(ordered["adjusted_pvalue"], holm)
    assert holm.min() > 0.01
    assert simplifying_test(vine(truncation=1, family="frank").fit(vines.d_vine(rng, 99))).empty


def test_the_plot(rng):
    fit = vine("x", family="frank").fit(vines.d_vine(rng, 200))
    axes = plot_vine(fit)
    assert len(axes) == 3 + 6 and [axes[k].get_title() for k in (0, 4)] == ["tree 1", "tree 2"]
    x, tau = axes[5].lines[1].get_data()
    assert_allclose(tau, fit.predict(x)[:, 3])
    plt.close("all")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"structure": ["u1", "u2"]}, "each response once"),
        ({"structure": "u1"}, "structure must be"),
        ({"structure": [("u1", "u2"), ("u2", "u3"), ("u1", "u3")]}, "connect all its nodes"),
        ({"structure": [("u1", "u2"), ("u2", "u3"), ("u3", "u4"), ("u1", "u4", "u2")]}, "share a"),
        ({"family": {("u1", "u9"): "frank"}}, "pair of the responses"),
        ({"family": "gauss"}, "Did you mean 'gaussian'"),
        ({"truncation": 0}, "at least 1"),
    ],
)
def test_refusals(options, message, normal):
    with pytest.raises(ValueError, match=message):
        vine(**options).fit(normal)


def test_ties_and_the_functions_for_pairs(normal):
    margins = ConditionalMargins("u1 + u2 + u3 ~ 1", method="transformation")
    with pytest.raises(ValueError, match="needs continuous responses, but 'u2'"):
        vine(d=3).fit(margins.fit_transform(normal.assign(u2=normal["u2"] > 0.5)))
    with pytest.warns(CopulaWarning, match="at the middles"):
        fit = vine(d=3, family="frank").fit(margins.fit_transform(normal.round(2)))
    with pytest.raises(TypeError, match="estimators_"):
        cr.diagnose(fit)
    assert cr.diagnose(fit.estimators_[0]).table["passed"].iloc[0]
    with pytest.raises(ValueError, match="or ConditionalVine"):
        parametric("1", "u1 + u2 + u3").fit(normal)


def test_uranium():
    df = real_data("uranium")
    model = with_margins(vine(d=3, structure=NAMES[:3]), "Co + Ti + Sc ~ 1").fit(df)
    assert simplifying_test(model)["pvalue"].item() < 0.05
    taus = [df[a].corr(df[b], method="kendall") for a, b in (("Co", "Ti"), ("Ti", "Sc"))]
    assert_allclose(model.predict(df)[0, :2], taus, atol=0.03)


def test_stock_indices():
    df, right = real_data("stock_indices"), "s(time) + serial(time)"
    model = with_margins(vine(right, truncation=2), f"DAX + SMI + CAC + FTSE ~ {right}").fit(df)
    first = model[-1].edges_.query("tree == 1")
    assert (
        set(first["family"]) <= {"student", "gumbel180", "bb1", "bb1180"}
        and first["pvalue"].min() < 0.01
    )
