"""From raw columns to a result, on public data sets."""

import pytest

from copulareg import AdditiveCopulaRegressor, glrt_test
from tests.support import REAL, local, parametric, real_data, with_margins


def test_the_framingham_example_of_the_paper():
    df, formula = real_data("framingham"), "log(pp1) + log(pp2) ~ dbmi"
    null, alt = (
        with_margins(model, formula, method="normal").fit(df)
        for model in (parametric("1"), local("dbmi", degree=0, bandwidth=3.45))
    )
    result = glrt_test(null, alt)
    assert null[-1].coef_["Intercept"] == pytest.approx(5.19, abs=0.005)
    assert (result.statistic, result.df, result.pvalue) == pytest.approx(
        (0.910, 2.613, 0.512), abs=5e-4
    )


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("framingham", False),
        ("life_expectancy", True),
        ("nhanes_blood_pressure", True),
        ("stock_indices", True),
        ("uranium", True),
    ],
)
def test_every_data_set_reaches_a_test(name, changes):
    (responses, x), df = REAL[name], real_data(name)
    design = " + serial(time)" * (name == "stock_indices")
    copulas = (m.set_params(formula=m.formula + design) for m in (parametric("1"), local(x)))
    models = [with_margins(m, f"{responses} ~ s({x}){design}").fit(df) for m in copulas]
    assert (glrt_test(*models, method="robust", random_state=0).pvalue < 0.05) == changes


def test_blood_pressure_by_age_matches_kendalls_tau_within_ages():
    df, terms = real_data("nhanes_blood_pressure"), "s(Age) + s(BMI) + Gender"
    additive = AdditiveCopulaRegressor(f"u1 + u2 ~ {terms}", missing="drop")
    model = with_margins(additive, f"BPSysAve + BPDiaAve ~ {terms}", missing="drop").fit(df)
    u = model[0].transform(df).assign(tau=model.predict(df, kind="tau")).dropna(subset="u1")
    for _, decade in u.groupby(u["Age"] // 10):
        observed = decade["u1"].corr(decade["u2"], method="kendall")
        assert decade["tau"].mean() == pytest.approx(observed, abs=0.05)
    assert "143 rows dropped" in str(model[-1].summary())
