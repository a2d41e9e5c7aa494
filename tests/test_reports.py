import pytest

from copulareg import AdditiveCopulaRegressor, diagnose, glrt_test, select_calibration
from tests.support import local, parametric


def test_names_and_levels_are_escaped_in_html(df):
    df = df.rename(columns={"x": "<i>x"}).replace({"a": "<script>"}).replace({"b": "<b>"})
    line, smooth = parametric("`<i>x`").fit(df), local("`<i>x`").fit(df)
    both = AdditiveCopulaRegressor("u1 + u2 ~ s(`<i>x`, by=g)").fit(df)
    reports = [model.summary() for model in (line, smooth, both)]
    for report in [
        *reports,
        glrt_test(line, smooth),
        diagnose(both),
        select_calibration(smooth, df),
    ]:
        html = report._repr_html_()
        assert "&lt;i&gt;x" in html and "<i>x" in str(report)
        assert not any(tag in html for tag in ("<i>", "<b>", "<script>"))


def test_the_coefficient_table_is_aligned_and_holds_the_fit(df):
    fit = parametric("x + g").fit(df)
    summary = fit.summary()
    lines = str(summary).split("Coefficients:\n")[1].split("\n\n")[0].splitlines()
    assert len(lines) == 5 and len({len(line) for line in lines}) == 1
    assert float(lines[2].split()[1]) == pytest.approx(fit.coef_["x"], rel=1e-3)
    assert summary.tables["Coefficients"]["Std. error"]["x"] ** 2 == pytest.approx(
        fit.covariance_["x"]["x"]
    )


@pytest.mark.parametrize("name", ["theta", "tau", "upper"])
def test_a_covariate_named_like_a_column_of_the_summary(name, df):
    summary = local(name).fit(df.rename(columns={"x": name})).summary()
    (table,) = summary.tables.values()
    assert table.columns.tolist() == [f"{name} (covariate)", "theta", "tau", "lower", "upper"]
    assert f"{name} (covariate)" in repr(summary)


@pytest.mark.parametrize(("year", "shown"), [(1960, " 1960 "), (1960.5, " 1960.5 ")])
def test_years_print_as_years(year, shown, df):
    assert shown in repr(local().fit(df.assign(x=df["x"].round() + year - 3)).summary())
