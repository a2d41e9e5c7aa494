"""How the design terms are read, and what is refused."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import copulareg as cr
from copulareg import CopulaWarning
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
        ("cluster(id, s)", {}, "one column"),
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
