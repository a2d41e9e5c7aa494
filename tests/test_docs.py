import runpy

import matplotlib.pyplot as plt
import pandas as pd
import pytest

from tests.examples import run_page
from tests.support import ROOT, real_data

PAGES = [
    path
    for path in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))
    if "```python" in path.read_text(encoding="utf-8")
]


# These pages say that their family does not fit in full.
MISFIT = pytest.mark.filterwarnings("ignore:The .* copula .*does not describe")
SLOW = "extremes", "quantities", "where"
MARKED = [
    pytest.param(
        page,
        marks=[MISFIT] * (page.stem in ("extremes", "quantities"))
        + [pytest.mark.slow] * (page.stem in SLOW),
    )
    for page in PAGES
]


@pytest.mark.parametrize("page", MARKED, ids=lambda path: path.name)
def test_every_block_runs_and_prints_what_is_shown(page):
    assert run_page(page) == page.read_text(encoding="utf-8").count("```python")
    plt.close("all")


def test_the_demo(capsys):
    runpy.run_path(str(ROOT / "docs" / "demo.py"), run_name="__main__")
    printed = capsys.readouterr().out
    assert printed.index("total and hdl changes with age") < printed.index("Robust score test")


def test_the_recipe_for_the_framingham_sample():
    run_page(ROOT / "docs" / "validation.md", scope := {})
    # Only subject 1 has a stroke, both visits and a small change in BMI.
    visits = pd.DataFrame(
        {
            "RANDID": [1, 1, 1, 2, 2, 3, 4, 4],
            "PERIOD": [1, 2, 3, 1, 2, 1, 1, 2],
            "STROKE": [1, 1, 1, 0, 0, 1, 1, 1],
            "SYSBP": [130, 150, 0, 120, 120, 120, 120, 120],
            "DIABP": 80,
            "BMI": [25, 27, 0, 25, 25, 25, 25, 31],
        }
    )
    assert scope["draw_sample"](visits).to_dict("list") == {"pp1": [50], "pp2": [70], "dbmi": [2]}
    assert scope["test_constancy"](real_data("framingham")).pvalue == pytest.approx(0.512, abs=5e-4)
