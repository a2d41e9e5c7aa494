"""The result of a test."""

from dataclasses import dataclass
from typing import Any

from copulareg._arrays import Array
from copulareg._reporting import Report, Summary, describe_bandwidth, number, pvalue_text

_TITLES = {
    "asymptotic": "Generalised likelihood ratio test",
    "robust": "Robust score test",
    "bootstrap": "Bootstrap likelihood ratio test",
}


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class GLRTResult(Report):
    """What `glrt_test` returns. A field that does not apply to the method is None.

    Attributes
    ----------
    statistic : float
        Lambda for "asymptotic" and "bootstrap"; a standardised score for "robust".
    pvalue : float
    robust_pvalue : float or None
        That of the robust test, which is the one for real data. "auto" and "robust" give it.
    method : str
    log_likelihood_ratio : float
        Lambda: the alternative's log-likelihood minus the null's.
    df, scaling : float or None
        Under "asymptotic", ``scaling * statistic`` is chi-squared with `df` degrees of freedom.
    bandwidth : float, Timedelta or None
        That of a local alternative.
    n_obs : int or float
    null_distribution : ndarray or None
        The statistic in each resample that succeeded.
    n_failed : int or None
        The bootstrap resamples that failed, and were left out of the p-value.
    null, alternative, family : str
        The two formulas and the family.
    """

    statistic: float
    pvalue: float
    robust_pvalue: float | None = None
    method: str
    log_likelihood_ratio: float
    df: float | None = None
    scaling: float | None = None
    bandwidth: Any = None
    n_obs: float
    null_distribution: Array | None = None
    n_failed: int | None = None
    null: str
    alternative: str
    family: str

    def __repr__(self) -> str:
        def line(results: dict[str, str]) -> str:
            return ", ".join(
                f"{k} {v}" if v[0] == "<" else f"{k} = {v}" for k, v in results.items()
            )

        lines = [repr(Summary(self._title(), self._setting())), line(self._results())]
        return "\n".join(filter(None, [*lines, line(self._second())]))

    def _summary(self) -> Summary:
        return Summary(self._title(), self._setting() | self._results() | self._second())

    def _second(self) -> dict[str, str]:
        if self.method == "robust" or self.robust_pvalue is None:
            return {}
        return {"robust p-value": pvalue_text(self.robust_pvalue)}

    def _title(self) -> str:
        is_classical = self.method == "asymptotic" and self.bandwidth is None
        return "Likelihood ratio test" if is_classical else _TITLES[self.method]

    def _setting(self) -> dict[str, str]:
        alternative = self.alternative
        if self.bandwidth is not None and self.method != "robust":
            alternative += f", bandwidth {describe_bandwidth(self.bandwidth)}"
        data = f"n = {self.n_obs:,.10g}, {self.family} copula"
        return {"data": data, "null": self.null, "alternative": alternative}

    def _results(self) -> dict[str, str]:
        results = {"score" if self.method == "robust" else "lambda": number(self.statistic)}
        if self.df is not None and self.scaling is not None:
            results |= {"chi-squared": number(self.scaling * self.statistic), "df": number(self.df)}
        if self.null_distribution is not None:
            failed = f" ({self.n_failed:,} more failed)" if self.n_failed else ""
            results["resamples"] = f"{len(self.null_distribution):,}{failed}"
        return results | {"p-value": pvalue_text(self.pvalue)}
