"""How the design terms are read, and what is refused."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtr

import copulareg as cr
from copulareg import CopulaWarning
from copulareg._design.sums import ScoreBlock
from copulareg._estimators.wrappers import fit_of
from tests.support import local, parametric, with_margins


def errors(model):
    return np.sqrt(np.diag(model.covariance_))


@pytest.mark.parametrize(
    ("terms", "column"),
    [
        ("cluster(id)", "id"),
        ("cluster(id) + serial(t)", "t"),
        ("strata(s)", "s"),
        ("weights(w)", "w"),
    ],
)
def test_a_gap_follows_the_missing_rule(visits, terms, column):
    holed = visits.assign(**{column: visits[column].mask(visits.index == 3)})
    with pytest.raises(ValueError, match=f"'{column}' has 1 missing value"):
        parametric(f"x + {terms}").fit(holed)
    dropped = parametric(f"x + {terms}", missing="drop").fit(holed)
    assert_allclose(errors(dropped), errors(parametric(f"x + {terms}").fit(visits.drop(3))))


@pytest.mark.parametrize(
    ("terms", "changes", "message"),
    [
        ("cluster(id)", {"id": 1}, "only one cluster"),
        ("cluster(id) + strata(s)", {"s": lambda d: d["id"] > 0}, "stratum has only one cluster"),
        ("serial(t)", {}, "repeated times"),
        ("serial(t) + cluster(id)", {"t": lambda d: d["t"] // 2}, "repeated times"),
        ("serial(t)", {"t": "May"}, "numbers or dates"),
        ("serial(x) + strata(s)", {}, "cannot have strata"),
        ("weights(w)", {"w": lambda d: d["w"] - 1.5}, "negative weights"),
        ("weights(w)", {"w": 0}, "no positive weight"),
        ("cluster(id) + cluster(s)", {}, "stand once"),
        ("x:cluster(id)", {}, "term of its own"),
        ("log(weights(w))", {}, "term of its own"),
        ("cluster(id, s, x)", {}, "one column"),
        ("cluster(patient)", {}, "'patient' is not in X"),
        ("(1 | id)", {}, r"write cluster\(id\)"),
    ],
)
def test_bad_designs(visits, terms, changes, message):
    with pytest.raises(ValueError, match=message):
        parametric(f"x + {terms}").fit(visits.assign(**changes))


def test_any_labels_name_the_same_clusters(visits):
    model, ids = parametric("x + cluster(id)"), visits["id"]
    expected = errors(model.fit(visits))
    mixed = [k // 2 if k % 2 else str(k // 2) for k in ids]
    dates = pd.Timestamp("2020") + pd.to_timedelta(ids, unit="D")
    for labels in (ids + 2**60, "p" + ids.astype(str), ids.astype("category"), mixed, dates):
        assert_allclose(errors(model.fit(visits.assign(id=labels))), expected)
    assert_allclose(errors(model.fit(pl.DataFrame(visits.to_dict("list")))), expected)


def test_an_id_need_only_be_unique_in_its_stratum(visits):
    model = parametric("x + cluster(id) + strata(s)")
    expected = errors(model.fit(visits))
    assert_allclose(errors(model.fit(visits.assign(id=visits["id"] // 4))), expected)
    assert "40 clusters in 4 strata" in str(model.summary())


def test_prediction_needs_no_design_column(visits):
    terms = "cluster(id) + weights(w)"
    model = with_margins(parametric(f"x + {terms}"), f"y1 + y2 ~ x + {terms}")
    model.fit(visits.drop(columns=["u1", "u2"]))
    assert model.predict({"x": [0.5]}) == pytest.approx(model[-1].coef_ @ [1, 0.5])
    assert 0 < cr.joint_probability(model, {"x": [0.5]}, above={"y1": 0, "y2": 0})[0] < 1


def test_methods_and_models_that_cannot_honour_a_design(visits):
    null, alt = (parametric(f"{x} + cluster(id)").fit(visits) for x in "1x")
    assert cr.glrt_test(null, alt).method == "robust"
    for method in ("asymptotic", "bootstrap"):
        with pytest.raises(ValueError, match=rf"{method}' cannot allow for cluster\(id\)"):
            cr.glrt_test(null, alt, method=method)
    for compare in (cr.glrt_test, cr.compare_models):
        with pytest.raises(ValueError, match="different designs"):
            compare(null, local().fit(visits))
    with pytest.raises(ValueError, match="different units"):
        cr.glrt_test(null, alt.fit(visits.assign(id=visits["id"] // 2)))


def test_steps_that_disagree(visits):
    model = with_margins(parametric("x + cluster(id)")).fit(visits.drop(columns=["u1", "u2"]))
    with pytest.warns(CopulaWarning, match="disagree on the design"):
        cr.diagnose(model)


def test_too_few_clusters(visits):
    with pytest.warns(CopulaWarning, match="only 14 clusters"):
        parametric("x + cluster(id)").fit(visits[visits["id"] < 14]).summary()
    with pytest.warns(CopulaWarning, match="rests on one cluster"):
        alone = visits.assign(g=visits["id"] == visits["id"].mode()[0])
        parametric("g + cluster(id)").fit(alone).summary()


def test_a_subpopulation_keeps_its_empty_clusters(rng):
    """The variance of a total is sum_h n_h var(cluster totals), with zeros for the empty ones."""
    rows = np.arange(600)
    df = pd.DataFrame(rng.random((600, 2)), columns=["u1", "u2"])
    df = df.assign(s=rows // 60, id=rows // 20 % 3, w=1.0 * ((rows >= 40) & (rows // 20 != 7)))
    data = fit_of(parametric("1 + strata(s) + cluster(id) + weights(w)").fit(df)).data
    meat = data.design.meat([ScoreBlock.of_vector(data.responses.upper[:, 0])])
    totals = (df["u1"] * df["w"]).groupby([df["s"], df["id"]]).sum()
    assert meat.covariance.item() == pytest.approx(3 * totals.groupby("s").var().sum())


def test_clusters_that_span_strata_are_told_from_reused_numbers(rng):
    rows = np.arange(800)
    z = rng.normal(size=(800, 2))
    model = parametric("1 + strata(s) + cluster(id)")

    def frame(z, ids):
        return pd.DataFrame(ndtr(z), columns=["u1", "u2"]).assign(s=rows // 200, id=ids)

    assert "200 clusters" in str(model.fit(frame(z, rows % 50)).summary())
    with pytest.raises(ValueError, match="correlated across those"):
        model.fit(frame((z + z[rows % 50]) / np.sqrt(2), rows % 50)).summary()
    with pytest.warns(CopulaWarning, match="stand in several strata"):
        model.fit(frame(z, rows // 7)).summary()
