"""The trees of a vine, and the curve of each edge."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import depth_first_order

from copulareg._arguments import check_count
from copulareg._data.grids import curve_grid, is_logged, rows_at, typical
from copulareg._estimators.wrappers import dependence_of
from copulareg._findings import collected_findings
from copulareg._fits.vine import Edge, Vine
from copulareg._reporting import pvalue_text
from copulareg.plotting._canvas import COLOURS, GREY, legible, panels, plain
from copulareg.plotting._covariates import choose_covariate, place
from copulareg.plotting._curves import draw_curve


@legible
def plot_vine(
    vine: Any, *, n_trees: int = 4, covariate: str | None = None, level: float | None = 0.95
) -> Any:
    """Draw a vine's trees, each in a row with Kendall's tau of its edges against a covariate.

    In a tree, a line's width shows the mean tau: blue if positive, red if negative, and dotted
    for independence. Other covariates are held at their typical values.

    Parameters
    ----------
    vine : fitted ConditionalVine, or a search or pipeline that ends in one
    n_trees : int, default 4
        How many trees to draw, at most.
    covariate : str, optional
        By default the first. A vine without covariates gets only its trees.
    level : float or None, default 0.95
        That of the pointwise intervals. None leaves them out.

    Returns
    -------
    array of Axes
        Each tree's panel, followed by those of its edges.

    Examples
    --------
    >>> from copulareg import ConditionalVine
    >>> from copulareg.datasets import make_conditional_copula
    >>> from copulareg.plotting import plot_vine
    >>> df = make_conditional_copula(5.0, random_state=0)
    >>> len(plot_vine(ConditionalVine("u1 + u2 + x ~ 1").fit(df)))
    2
    """
    check_count("n_trees", n_trees, 100)
    if not isinstance(fitted := dependence_of(vine, "vine"), Vine):
        raise TypeError("plot_vine needs a ConditionalVine. For a pair, use plot_calibration.")
    data, depth = fitted.data, min(n_trees, fitted.edges[-1].link.tree)
    trees = [[edge for edge in fitted.edges if edge.link.tree == t + 1] for t in range(depth)]
    name = choose_covariate([data], covariate)[0] if covariate or data.terms.covariates else None
    width = len(trees[0]) + 1 if name else 1
    rows = panels(None, depth * width, width if name else 4, (2.6, 2.4) if name else (3.4, 3.2))
    names, drawn, curves = fitted.outcome_names(), [], []
    for tree, row in zip(trees, rows.reshape(depth, width), strict=True):
        _draw_tree(row[0], tree, names)
        for edge, ax in zip(tree if name else (), row[1:], strict=False):
            _draw_edge(ax, fitted, edge, str(name), level)
            curves.append(ax)
        row[min(1, width - 1)].set_ylabel("Kendall's τ" * bool(name))
        drawn += [*row[: len(tree) + 1]]
        for ax in row[len(tree) + 1 :]:
            ax.remove()
    for ax in curves[1:]:
        ax.sharey(curves[0])
    for ax in curves[:1]:
        ax.autoscale(axis="y")
    return np.array(drawn)


def _draw_tree(ax: Any, tree: list[Edge], names: list[str]) -> None:
    """Put the nodes round a circle in the order of a walk, so that no two lines cross."""
    ends = [edge.link.nodes for edge in tree]
    nodes = list(dict.fromkeys(node for pair in ends for node in pair))
    joins = np.zeros((len(nodes), len(nodes)))
    for first, second in ends:
        joins[nodes.index(first), nodes.index(second)] = 1
    leaf = int(np.argmin((joins + joins.T).sum(axis=0)))
    walk = depth_first_order(joins, leaf, directed=False, return_predecessors=False)
    angles = np.pi * (1 - 2 * np.argsort(walk) / len(nodes))
    places = dict(zip(nodes, np.column_stack([np.cos(angles), np.sin(angles)]), strict=True))
    for fit, pair in zip((edge.fit for edge in tree), ends, strict=True):
        tau = np.average(fit.family.tau(fit.theta()), weights=fit.data.weights) if fit else 0.0
        style = {"color": COLOURS[int(tau < 0)], "linewidth": 0.8 + 6 * abs(tau)}
        line = np.array([places[node] for node in pair])
        ax.plot(*line.T, **style if fit else {"color": GREY, "linestyle": ":"})
        if fit:
            ax.text(*line.mean(axis=0), f"{tau:.2f}", bbox=_box("none"), color=GREY, **_TEXT)
    for node, (x, y) in places.items():
        ax.text(
            x,
            y,
            plain("\n".join(names[k] for k in sorted(node))),
            bbox=_box(GREY),
            color="black",
            **_TEXT,
        )
    ax.set(xlim=(-1.4, 1.4), ylim=(-1.4, 1.4))
    ax.set_title(f"tree {tree[0].link.tree}", fontsize="medium", fontweight="bold")
    ax.set_axis_off()


_TEXT = {"ha": "center", "va": "center", "fontsize": "x-small"}


def _box(edge: str) -> dict[str, Any]:
    return {"boxstyle": "round,pad=0.2", "facecolor": "white", "edgecolor": edge}


def _draw_edge(ax: Any, vine: Vine, edge: Edge, name: str, level: float | None) -> None:
    data = vine.data
    values = data.recipe.types[name].restore(curve_grid(data, name))
    rows = rows_at(data, name, values, {n: typical(data, n) for n in data.terms.covariates})
    table = pd.DataFrame(
        {"estimate": edge.fit.predict(rows, "tau") if edge.fit else [0.0] * len(rows)}
    )
    if edge.fit and level is not None:
        # The vine's own fit gave any warning.
        with collected_findings():
            table = edge.fit.interval(rows, "tau", level, False, "estimated")
    ax.axhline(0, color=GREY, linewidth=0.6)
    draw_curve(ax, place(ax, data, name, values), table, 0, None)
    if is_logged(data, name):
        ax.set_xscale("log")
    title = f"{edge.link.label(vine.outcome_names())}\n{edge.family}, p: {pvalue_text(edge.pvalue)}"
    ax.set_title(plain(title), fontsize="small")
