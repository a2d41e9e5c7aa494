"""Other ways to do the same jobs: three R packages, where installed."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from tests.simulators.curves import PAPER_GRID


def _in_r(package, df, code):
    """Run R code on the frame `d` and return the numbers it prints; None without the package."""
    if not shutil.which("Rscript"):
        return None
    with tempfile.TemporaryDirectory() as folder:
        df.to_csv(Path(folder) / "d.csv", index=False)
        start = (
            f'if (!requireNamespace("{package}", quietly = TRUE)) quit(); d <- read.csv("d.csv")'
        )
        (Path(folder) / "run.R").write_text(f"{start}; library({package}); {code}")
        command = ["Rscript", "run.R"]
        printed = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True)
    return np.array(printed.stdout.splitlines()[-1].split(), float) if printed.stdout else None


def localcop_seconds(df, scored_rows):
    bands = ", ".join(map(str, PAPER_GRID))
    call = (
        f"CondiCopSelect(d$u1, d$u2, 5, d$x, xind = {scored_rows}, degree = 1, band = c({bands}))"
    )
    found = _in_r("LocalCop", df, f'cat("\\n", system.time({call})[["elapsed"]])')
    return found if found is None else found[0]


def gamcopula_fit(df, terms, family, on_tau_scale):
    """Return the seconds that the fit took, followed by its Kendall's tau at each row."""
    call = f"gamBiCopFit(d, ~ {terms}, family = {family}, tau = {str(on_tau_scale).upper()})"
    code = f'time <- system.time(fit <- {call})[["elapsed"]]'
    tau = 'gamBiCopPredict(fit$res, d, target = "tau")$tau'
    return _in_r("gamCopula", df, f'{code}; cat("\\n", time, {tau})')


def gamcopula_vine(df, responses):
    """Return the seconds that it took to select a vine with a smooth of x on each edge."""
    call = (
        f'gamVineStructureSelect(as.matrix(d[, 1:{responses}]), smooth.covs = d["x"], '
        "simplified = TRUE)"
    )
    found = _in_r("gamCopula", df, f'cat("\\n", system.time({call})[["elapsed"]])')
    return found if found is None else found[0]


def pacotest_pvalues(df):
    """Test the Frank edge u1, u3 | u2 after two Clayton edges, in each `sample` of ranks."""
    code = """
        shape <- matrix(c(3, 1, 2, 0, 2, 1, 0, 0, 1), 3)
        family <- matrix(c(0, 5, 3, 0, 0, 3, 0, 0, 0), 3)
        start <- VineCopula::RVineMatrix(shape, family, (family > 0) * 1)
        options <- pacotestset(testType = "CCC", withEstUncert = TRUE, estUncertWithRanks = TRUE)
        cat("\\n", sapply(split(d[c("u1", "u2", "u3")], d$sample), function(u) {
            vine <- VineCopula::RVineSeqEst(as.matrix(u), start)
            pacotestRvineSingleCopula(as.matrix(u), vine, options, 2, 1)$pValue
        }))
    """
    return _in_r("pacotest", df, code)
