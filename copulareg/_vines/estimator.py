"""The scikit-learn face of a vine."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from copulareg._arguments import check_count
from copulareg._arrays import Array
from copulareg._data.observations import Observations
from copulareg._estimators.dependence import DependenceEstimator
from copulareg._estimators.summaries import vine_summary
from copulareg._findings import report_by_kind
from copulareg._fits.measures import check_kind
from copulareg._fits.vine import EdgePosition, Key, Vine, unconditioned
from copulareg._formula.parse import parse
from copulareg._formula.responses import as_points
from copulareg._messages import brief
from copulareg._progress import in_parallel, progress_bar
from copulareg._reporting import Summary
from copulareg._responses import Responses
from copulareg._tables.frames import Frame
from copulareg._vines.edges import EdgeFitter
from copulareg._vines.structure import read_structure, strongest_tree
from copulareg.families import Family, get_family

# The last tree of this many responses is reached after 4,950 edges.
_MOST_RESPONSES = 100


class ConditionalVine(DependenceEstimator):
    """A regular vine of pair copulas, each of which may change with the covariates.

    The trees are fitted one after another. An edge of a later tree joins two responses given
    some others, and is taken not to change with those; `simplifying_test` tests that.

    Parameters
    ----------
    formula : str
        Continuous uniform responses, and the model for every edge's eta, as in
        ``"u1 + u2 + u3 ~ s(x)"``. It takes the terms of `AdditiveCopulaRegressor`, those of a
        design included. ``~ 1`` gives an ordinary vine.
    family : "auto", "independence", str, Family or dict, default "auto"
        One family for all edges, or a dict from pairs of response names to theirs. "auto", also
        for a pair that the dict lacks, chooses as `analyze` does. It keeps independence unless a
        family has a positive leave-one-out log-likelihood.
    structure : list or DataFrame, optional
        The responses' names, for that D-vine. Or the edges of any regular vine, as tuples such as
        ``("u1", "u3", ("u2",))`` or as another vine's `edges_`. Any tree that is not given is the
        one with the largest sum of absolute Kendall's taus.
    truncation : int, optional
        The number of trees. Beyond them, responses are conditionally independent.
    missing : {"raise", "drop"}, default "raise"
        What to do with rows that have a missing value.
    kind : str, default "tau"
        The measure that `predict` gives by default.
    n_jobs : int, optional
        The number of joblib workers for the edges of a tree. The result does not depend on it.
    progress : bool, default True
        Whether a long fit shows a progress bar.

    Attributes
    ----------
    edges_ : DataFrame
        Each edge's `tree`, its `first` and `second` response, those it is `given`, its `family`,
        and the robust test's `pvalue` for whether it changes with the covariates.
    estimators_ : list
        Each edge's fitted pair estimator, or None for independence.
    log_likelihood_, edf_ : float
        The sums over the edges.
    n_obs_ : int or float
        The number of rows used, or their total weight.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from copulareg import ConditionalMargins, ConditionalVine
    >>> df = load_diabetes(scaled=False, as_frame=True).frame
    >>> u = ConditionalMargins("s1 + s2 + bmi ~ s(age)").fit_transform(df)
    >>> vine = ConditionalVine("u1 + u2 + u3 ~ s(age)", family="frank").fit(u)
    >>> vine.edges_["given"].tolist(), vine.predict({"age": [30, 60]}).shape
    ([(), (), ('u2',)], (2, 3))
    """

    _fit_: Vine

    def __init__(
        self,
        formula: str,
        *,
        family: Any = "auto",
        structure: Any = None,
        truncation: int | None = None,
        missing: str = "raise",
        kind: str = "tau",
        n_jobs: int | None = None,
        progress: bool = True,
    ) -> None:
        self.formula = formula
        self.family = family
        self.structure = structure
        self.truncation = truncation
        self.missing = missing
        self.kind = kind
        self.n_jobs = n_jobs
        self.progress = progress

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Fit the vine to the columns of `X`, each row `sample_weight` times. Leave out `y`."""
        self._forget()
        check_kind(self.kind)
        terms = parse(self.formula, frame := Frame(X), is_pair=False, smooth_dot=True)
        if not terms.responses:
            raise ValueError(f"A vine needs its responses, as in 'u1 + u2 + u3 ~ 1'; got {terms}.")
        check_count("The number of responses", terms.n_responses, _MOST_RESPONSES)
        if self.truncation is not None:
            check_count("truncation", self.truncation, 2**31)
        data = Observations.read(terms, frame, y, sample_weight, self.missing).as_uniform()
        data = replace(data, responses=Responses.exact(as_points(terms, data.responses)))
        names, d = data.response_names, terms.n_responses
        trees, families = read_structure(self.structure, names), _read_families(self.family, names)
        depth, fitter = min(self.truncation or d, d - 1), EdgeFitter.of(data, frame)
        known, done = unconditioned(data.responses.middles), []
        links: list[EdgePosition] = []
        with progress_bar(depth * (2 * d - depth - 1) // 2, "Edges", self.progress) as bar:
            for tree in range(depth):
                is_given = tree < len(trees)
                links = trees[tree] if is_given else strongest_tree(links, d, known, data.weights)
                tasks = [_task(link, known, families) for link in links]
                done += in_parallel(fitter.fit, tasks, self.n_jobs, lambda _: bar.update())
                for edge, _ in done[-len(links) :]:
                    edge.condition(known, edge.fit.theta() if edge.fit else np.zeros(()))
        report_by_kind(
            (f"On the edge {e.link.label(names)}", f) for e, findings in done for f in findings
        )
        self._keep(Vine(data, tuple(edge for edge, _ in done)))
        return self

    def predict(self, X: Any, *, kind: str | None = None) -> Array:
        """Return the dependence at each row of `X`, with a column for each edge in `edges_`.

        `kind` is as for the pair estimators, and all kinds are 0 for independence.
        """
        return super().predict(X, kind=kind)

    @property
    def edges_(self) -> pd.DataFrame:
        return self._fitted().table()

    @property
    def estimators_(self) -> list[Any]:
        return [edge.estimator for edge in self._fitted().edges]

    def summary(self) -> Summary:
        """Return each edge's family, its range of Kendall's tau, and its test."""
        return vine_summary(self._fitted())

    def _attributes(self, vine: Vine) -> dict[str, Any]:
        return super()._attributes(vine) | {
            "log_likelihood_": vine.log_likelihood,
            "edf_": vine.edf,
        }


def _read_families(family: Any, names: list[str]) -> dict[Any, Family | str]:
    """Map pairs of positions to their families, and None to that of all other pairs."""

    def read(value: Any) -> Family | str:
        is_word = isinstance(value, str) and value in ("auto", "independence")
        return value if is_word else get_family(value)

    if not isinstance(family, Mapping):
        return {None: read(family)}
    by_pair: dict[Any, Family | str] = {None: "auto"}
    for key, value in family.items():
        if (
            not (isinstance(key, tuple) and len(set(key) & set(names)) == len(key) == 2)
            or key[::-1] in family
        ):
            raise ValueError(
                f"Each key of family must be a different pair of the responses, such as "
                f"{tuple(names[:2])}; got {brief(key)}."
            )
        by_pair[tuple(map(names.index, key))] = read(value)
    return by_pair


def _task(
    link: EdgePosition, known: dict[Key, Array], families: dict[Any, Family | str]
) -> tuple[EdgePosition, Array, Family | str]:
    # A rotation by 90 degrees depends on which response comes first, so the user's order holds.
    if (link.second, link.first) in families:
        link = EdgePosition(link.second, link.first, link.given)
    pair = np.column_stack([known[key] for key in link.inputs])
    return link, pair, families.get((link.first, link.second), families[None])
