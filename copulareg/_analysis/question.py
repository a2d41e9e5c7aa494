"""What the user asks of an analysis, checked before any work."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from copulareg._data.observations import Observations
from copulareg._fits.measures import CELL_KINDS, check_kind
from copulareg._formula.parse import parse
from copulareg._formula.rewrite import terms_of, written
from copulareg._formula.terms import Terms
from copulareg._messages import brief, quoted
from copulareg._tables.columns import conform
from copulareg._tables.containers import as_series
from copulareg._tables.frames import vector_frame
from copulareg.families import Family

# These make 66 pairs, which is as many as one figure can show.
MAX_RESPONSES = 12


class Question(NamedTuple):
    """The arguments of `analyze` that shape its models. A `family` of None is left to the data."""

    adjust: Any
    margins: Any
    family: Family | None
    kind: str | None
    planned: tuple[str, list[Any]] | None


def checked_terms(terms: Terms, missing: str) -> Terms:
    if terms.n_responses > MAX_RESPONSES:
        raise ValueError(
            f"The formula has {terms.n_responses} responses, past the limit of {MAX_RESPONSES} for "
            "analyze. For more, use screen_pairs."
        )
    if terms.n_responses > 2 and missing == "keep":
        raise ValueError("missing='keep' is for two responses. Analyse each pair, or use 'drop'.")
    if not terms.responses:
        raise ValueError(
            f"analyze needs two responses in its formula, as in 'y1 + y2 ~ s(x)'; got {terms}."
        )
    if () not in terms.linear:
        raise ValueError(f"analyze tests against a constant, so {terms} must keep its intercept.")
    # The models' formulas are written from the terms, so those take that spelling from the start.
    respelled = parse(written(terms.sides[0], terms_of(terms), terms.design_text), is_pair=False)
    return replace(respelled, text=terms.text)


def check_measure(kind: Any, tail: float | None) -> None:
    if kind is not None and tail:
        raise ValueError("With tail, the measure is the tail concentration, so leave out kind.")
    if kind is not None:
        check_kind(kind, CELL_KINDS)


def planned_values(contrast: Any, terms: Terms) -> tuple[str, list[Any]] | None:
    """Return the covariate of a planned comparison, and its two values."""
    if contrast is None:
        return None
    is_one = isinstance(contrast, Mapping) and len(contrast) == 1
    name, given = next(iter(contrast.items())) if is_one else ("", None)
    values = as_series(given) if pd.api.types.is_list_like(given) else None
    if values is None or not len(values) == values.nunique() == 2:
        raise ValueError(
            "contrast must give one covariate two different values, as in "
            f"{{'arm': ['usual', 'new']}}; got {brief(contrast)}."
        )
    if name not in terms.covariates:
        raise ValueError(
            f"contrast names {brief(name)}, but the formula's covariates are "
            f"{quoted(terms.covariates) or 'none'}."
        )
    return name, values.tolist()


def check_planned(raw: Observations, planned: tuple[str, list[Any]] | None) -> None:
    """Refuse a level that is not there, or a value of the wrong type."""
    if planned is None:
        return
    name, values = planned
    try:
        codes = conform(name, vector_frame(values, name).column(name), raw.recipe.types[name])
    except ValueError as error:
        raise ValueError(f"The values in contrast do not suit the data. {error}") from None
    if raw.recipe.is_factor(name) and not np.isin(codes, raw.rows.columns[name]).all():
        raise ValueError(
            f"contrast has a level that {brief(name)} does not: one of {quoted(values)}."
        )
