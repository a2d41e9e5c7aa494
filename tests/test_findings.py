"""Each fault is reported once, whatever its wording, and checks look at every kind of row."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtr

import copulareg as cr
from copulareg import CopulaWarning
from copulareg.plotting import plot_slices
from tests.support import parametric, with_margins


def heard(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call()
    return [str(warning.message) for warning in caught]


def test_like_faults_in_columns_with_like_names_are_all_reported_once(rng):
    df = pd.DataFrame(50 + rng.normal(size=(300, 3)), columns=["day 1", "day 2", "x"])
    df.loc[:2, "day 1"], df.loc[3:4, "day 1"], df.loc[5:9, "day 2"] = -999, 999, -999
    said = heard(lambda: cr.analyze("`day 1` + `day 2` ~ x", df, family="frank"))
    for start in ("Column 'day 1' is -999", "Column 'day 1' is 999", "Column 'day 2' is -999"):
        assert sum(message.startswith(start) for message in said) == 1


def test_a_vine_passes_on_each_kind_of_finding(rng):
    u = ndtr((rng.normal(size=(200, 4)) + rng.normal(size=(200, 1))) / np.sqrt(2))
    df = pd.DataFrame(u, columns=["a", "b", "c", "d"]).assign(id=np.arange(200) % 7)
    vine = cr.ConditionalVine("a + b + c + d ~ 1 + cluster(id)", family="frank")
    heard(lambda: vine.fit(df, sample_weight=rng.uniform(0.5, 1.5, 200)))
    said = heard(lambda: cr.simplifying_test(vine, n_resamples=9))
    assert len(said) == 2 and "not whole numbers" in said[0] and "7 clusters" in said[1]


@pytest.mark.parametrize("period", [2, 3, 4])
def test_a_fault_that_repeats_down_the_table_is_seen(period, rng):
    g = np.arange(2000 * period) % period == 1
    u = ndtr(rng.normal(size=(len(g), 2)) + 1.5 * (g - g.mean())[:, None])
    with pytest.warns(CopulaWarning, match="takes that for dependence"):
        parametric("g").fit(pd.DataFrame({"u1": u[:, 0], "u2": u[:, 1], "g": g}))


@pytest.mark.parametrize("method", ["kernel", "transformation"])
@pytest.mark.filterwarnings("ignore::copulareg.CopulaWarning")
def test_integer_codes_are_a_factor_wherever_text_is(method, raw, rng):
    site = rng.integers(7, size=len(raw))
    df = raw.assign(y1=raw["y1"].round(-1) + 5 * (site % 2), y2=raw["y2"] + site % 3)

    def answers(term, column):
        model = with_margins(parametric("x"), f"y1 + y2 ~ x + {term}", method=method)
        model.fit(df.assign(site=column))
        slices = plot_slices(model, covariate="site")
        return np.r_[cr.diagnose(model).table[["statistic", "df"]].to_numpy().ravel(), len(slices)]

    assert_allclose(answers("C(site)", site), answers("site", [f"s{k}" for k in site]), rtol=1e-6)


def test_a_level_coded_by_a_number_can_separate_a_binary_response(raw):
    site = np.arange(len(raw)) % 5
    df = raw.assign(site=site, y1=(raw["y1"] > 135) & (site != 2))
    with pytest.warns(CopulaWarning, match="separated where 'site' is 2"):
        cr.ConditionalMargins("y1 + y2 ~ C(site)", method="transformation").fit(df)
