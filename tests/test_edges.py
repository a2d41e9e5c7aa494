"""Large requests, odd names, and features that must work together."""

import tracemalloc
import warnings
from itertools import pairwise

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import copulareg as cr
from copulareg.datasets import make_acar_craiu_yao
from tests.support import parametric, with_margins


@pytest.fixture
def result(raw):
    return cr.analyze("y1 + y2 ~ x + g", raw, family="frank")


def peak_bytes(action):
    tracemalloc.start()
    action()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def test_memory_grows_linearly_with_a_few_large_clusters():
    def peak(n):
        df = make_acar_craiu_yao("M0", n, random_state=0).assign(site=np.arange(n) % 20)
        model = parametric("x + cluster(site)").fit(df)
        return peak_bytes(lambda: cr.diagnose(model))

    assert peak(16_000) < 5 * peak(4_000)


def test_too_many_averages_are_refused(df):
    with pytest.raises(ValueError, match="160,000"):
        cr.average(parametric("x + z").fit(df), at=dict.fromkeys("xz", np.linspace(2, 3, 400)))


def test_a_set_of_values_has_no_order(result):
    with pytest.raises(ValueError, match="between"):
        cr.contrast(result, {"x": {3, 4}})


def test_rows_of_weight_zero_may_hold_anything(df):
    df = df.assign(w=1.5 * (df.index >= 20), x=df["x"].mask(df.index < 20))
    model = parametric("x + weights(w)").fit(df)
    pd.testing.assert_frame_equal(cr.average(model, df), cr.average(model))


def test_open_ranges_by_row_obey_the_law_of_total_probability(result):
    X, sides = {"x": [3.5] * 2, "g": ["a"] * 2}, pd.IntervalIndex.from_breaks([-np.inf, 39, np.inf])
    given = cr.conditional_probability(result, X, above={"y1": 135}, given={"y2": sides})
    low = cr.joint_probability(result, X, below={"y2": 39})[0]
    whole = cr.joint_probability(result, X, above={"y1": 135})[0]
    assert given @ [low, 1 - low] == pytest.approx(whole)


def test_a_contrast_in_a_column_that_no_step_reads(raw):
    doubled = FunctionTransformer(lambda d: d.assign(t=2 * d["x"]))
    model = make_pipeline(doubled, with_margins(parametric("t"), "y1 + y2 ~ t")).fit(raw)
    with pytest.warns(cr.CopulaWarning, match="'g'"):
        cr.contrast(model, {"g": ["a", "b"]}, raw)


def test_placketts_fit_is_symmetric_under_extreme_dependence(rng):
    u = cr.families.get_family("gaussian").sample(0.9995, random_state=rng, size=500)
    taus = [
        parametric("1", family="plackett")
        .fit({"u1": u[:, 0], "u2": second})
        .predict({"u1": [0.5]}, kind="tau")
        for second in (u[:, 1], 1 - u[:, 1])
    ]
    assert taus[0] == pytest.approx(-taus[1], abs=1e-3)


def test_a_screen_takes_any_names_and_any_list_of_pairs(raw):
    df, pairs = raw.rename(columns={"y1": "self", "y2": "a`b"}), [["self"], ["a`b", "z"]]
    odd = cr.screen_pairs("~ x", df, pairs=pd.MultiIndex.from_product(pairs))
    plain = cr.screen_pairs("~ x", raw, pairs=[("y1", "y2"), ("y1", "z")])
    np.testing.assert_allclose(odd["pvalue"], plain["pvalue"])


def test_a_warning_points_at_the_users_line(raw):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        cr.analyze("y1 + y2 ~ x + g", raw.replace({"g": {"c": "a."}}), family="frank")
    assert {warning.filename for warning in caught} == {__file__}


def test_the_check_is_drawn_behind_margins_that_grew(raw):
    jumped = raw.assign(y1=raw["y1"] + 40 * (raw["x"] > 3.5))
    result = cr.analyze("y1 + y2 ~ s(x)", jumped, family="frank")
    assert "I(x >" in result.model[0].formula_
    assert len(result.plot(check=True).get_legend().get_texts()) > 1
    plt.close("all")


def test_long_levels_do_not_overprint(raw):
    levels = [f"{k}: a very long answer to a question in a survey" for k in range(5)]
    ax = cr.analyze("y1 + y2 ~ x + _answer", raw.assign(_answer=levels * 60), family="frank").plot()
    (figure := np.ravel(ax)[0].figure).canvas.draw()
    for ax in figure.axes:
        upright = [label for label in ax.get_xticklabels() if not label.get_rotation()]
        boxes = [label.get_window_extent() for label in upright]
        assert all(left.x1 <= right.x0 for left, right in pairwise(boxes))
    plt.close("all")


def test_long_names_stay_on_the_page(raw):
    names = {
        name: f"{name}: the whole wording of a question in a survey, with units" for name in raw
    }
    df = raw.assign(g=raw["g"] + " is a long answer to that question").rename(columns=names)
    result = cr.analyze("`{y1}` + `{y2}` ~ s(`{x}`, by=`{g}`)".format(**names), df, family="frank")
    (figure := (ax := result.plot()).figure).canvas.draw()
    assert ax.get_position().width > 0.7 and ax.get_tightbbox().x1 <= figure.bbox.x1
    plt.close("all")
