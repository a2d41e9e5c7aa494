"""The trees of a regular vine: chosen from the data, or given by the user and checked."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree

from copulareg._arrays import Array
from copulareg._fits.vine import EdgePosition, Key
from copulareg._inference.concordance import kendall
from copulareg._messages import brief, quoted


def candidates(below: Sequence[EdgePosition], d: int) -> dict[tuple[int, int], EdgePosition]:
    """Return the links that may join two nodes: the edges of the tree `below`, or the responses.

    Two edges may be joined if they share a node.
    """
    if not below:
        return {pair: EdgePosition(*pair) for pair in combinations(range(d), 2)}
    links = {}
    for (i, a), (j, b) in combinations(enumerate(below), 2):
        if set(a.nodes) & set(b.nodes):
            first, second = sorted(a.members ^ b.members)
            links[i, j] = EdgePosition(first, second, tuple(sorted(a.members & b.members)))
    return links


def strongest_tree(
    below: Sequence[EdgePosition], d: int, known: Mapping[Key, Array], weights: Array
) -> list[EdgePosition]:
    """Return the tree with the largest sum of absolute Kendall's taus."""
    options, size = candidates(below, d), len(below) or d
    lengths = np.zeros((size, size))
    for place, link in options.items():
        pair = np.column_stack([known[key] for key in link.inputs])
        lengths[place] = 2 - abs(kendall(pair, weights, np.zeros(len(weights)))[0])
    chosen = zip(*minimum_spanning_tree(lengths).nonzero(), strict=True)
    return sorted(options[min(place), max(place)] for place in chosen)


def read_structure(structure: Any, names: list[str]) -> list[list[EdgePosition]]:
    """Return the trees of a D-vine's order, or of a list or frame of edges. Later ones may lack."""
    if structure is None:
        return []
    if isinstance(structure, pd.DataFrame) and {"first", "second", "given"} <= set(structure):
        structure = [*structure[["first", "second", "given"]].itertuples(index=False)]
    is_list = isinstance(structure, list | tuple | np.ndarray | pd.Index) and len(structure) > 0
    if is_list and all(isinstance(item, str) for item in structure):
        if sorted(structure) != sorted(names):
            raise ValueError(
                f"structure must name each response once: {quoted(names)}; got {brief(structure)}."
            )
        order, d = [names.index(name) for name in structure], len(names)
        return [
            [
                EdgePosition(order[k], order[k + t], tuple(order[k + 1 : k + t]))
                for k in range(d - t)
            ]
            for t in range(1, d)
        ]
    links = [_read_link(item, names) for item in structure] if is_list else [None]
    if not all(links):
        raise ValueError(
            "structure must be None, the responses' names in the order of a D-vine, or a list of "
            f"edges such as ('u1', 'u3', ('u2',)) among {quoted(names)}; got {brief(structure)}."
        )
    edges = [link for link in links if link]
    trees = [[e for e in edges if e.tree == t + 1] for t in range(max(e.tree for e in edges))]
    for number, tree in enumerate(trees, 1):
        _check_tree(number, tree, trees[number - 2] if number > 1 else [], names)
    return trees


def _read_link(item: Any, names: list[str]) -> EdgePosition | None:
    if not isinstance(item, list | tuple) or len(item) not in (2, 3):
        return None
    given = item[2] if len(item) == 3 else ()
    members = [*item[:2], *(given if isinstance(given, list | tuple) else [given])]
    if not all(isinstance(m, str) and m in names for m in members) or len({*members}) < len(
        members
    ):
        return None
    first, second, *rest = map(names.index, members)
    return EdgePosition(first, second, tuple(rest))


def _check_tree(
    number: int, tree: list[EdgePosition], below: list[EdgePosition], names: list[str]
) -> None:
    allowed = {frozenset(link.inputs): at for at, link in candidates(below, len(names)).items()}
    joins = np.zeros([len(below) or len(names)] * 2)
    for link in tree:
        if frozenset(link.inputs) not in allowed:
            raise ValueError(
                f"The structure is not a regular vine: its edge {link.label(names)} does not join "
                f"two edges of tree {number - 1} that share a node."
            )
        joins[allowed[frozenset(link.inputs)]] = 1
    if len(tree) != len(joins) - 1 or connected_components(joins, directed=False)[0] > 1:
        raise ValueError(
            f"The structure is not a regular vine: tree {number} needs {len(joins) - 1} edges that "
            f"connect all its nodes, and has {len(tree)}."
        )
