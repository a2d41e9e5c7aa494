"""What users of R and pandas type, and the spelling that works here."""

import re
from collections.abc import Iterable

import numpy as np

from copulareg._messages import shortened

_FUNCTIONS = {
    "factor as.factor ordered as.ordered as.character": "C(g)",
    "relevel": "C(g, Treatment('b'))",
    "ns rcs": "cr(x, df=3)",
    "ifelse if_else": "np.where(x > 0, a, b)",
    "pmax": "np.maximum(a, b)",
    "pmin": "np.minimum(a, b)",
    "ln": "log(x)",
    "ceiling": "np.ceil(x)",
    "as.integer": "np.trunc(x)",
    "as.numeric as.double": "x itself, or I(1 * x) for a boolean",
    "c": "a list such as [1, 2]",
    "cbind": "u1 + u2",
    "interaction": "a:b",
    "rank": "ecdf(x)",
    "mean sd": "center(x) or scale(x)",
    "lo loess pspline": "s(x)",
    "ti t2": "te(a, b)",
    "cut": "a column made with pandas.cut",
    "lag shift diff": "a column made with pandas' shift or diff",
    "is.na": "a column made with pandas' isna",
}
_BY_FUNCTION = {name: ours for names, ours in _FUNCTIONS.items() for name in names.split()}

CONSTANTS = {"pi": "np.pi", "e": "np.e", "Inf": "np.inf", "NULL": "None"}
CONSTANTS |= dict.fromkeys(["TRUE", "T", "true"], "True") | dict.fromkeys(
    ["FALSE", "F", "false"], "False"
)

_SYNTAX = {
    r"::": "leave out the package before ::",
    r"\w\$\w": "name the column alone, without its frame and $",
    r"%in%.*\)": "for membership, write np.isin(g, ['a', 'b'])",
    r"%%|%/%": "write % for a remainder and // for whole division, inside I(...)",
    r"&&|\|\|": "write & and |, with each comparison in parentheses",
    r"[~+]\s*\([\w\s+]+\|\s*([\w.]+)\s*\)": "for repeated measures, write cluster({})",
    r"!(?!=)": "write ~ for 'not', inside I(...)",
    r"[(,]\s*(and|or|not|if|else|in|is|for)\s*[-+*/,)]": "write the name as `{}`",
    r"^[^({]*[<>=]": "put a comparison inside I(...)",
}


def unknown_function(name: str, known: Iterable[str]) -> str:
    start = f"there is no function {shortened(name)}"
    if ours := _BY_FUNCTION.get(name, hasattr(np, name) and f"np.{name}(...)"):
        return f"{start}; write {ours}"
    return f"{start}; a formula may call only {', '.join(known)}"


def foreign_call(text: str) -> str:
    """Explain the first call of an R function with a dot, which would pass for a method."""
    names = (name for name in re.findall(r"([\w.]+\.\w+)\(", text) if name in _BY_FUNCTION)
    return next((unknown_function(name, ()) for name in names), "")


def foreign_syntax(text: str) -> str:
    """Explain why a formula did not parse, if it has syntax from elsewhere."""
    for pattern, advice in _SYNTAX.items():
        if match := re.search(pattern, text):
            return advice.format(*match.groups())
    return ""
