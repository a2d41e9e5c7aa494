"""The formula and the method that a user asks for each response, and their fit."""

from dataclasses import dataclass, replace
from typing import Any

from copulareg._arguments import check_choice, check_flag
from copulareg._checks.neighbours import check_learner
from copulareg._checks.reading import check_reading
from copulareg._data.observations import Observations
from copulareg._findings import merged_findings, report
from copulareg._formula.parse import check_text, parse, responses_in, without_dot
from copulareg._formula.recipe import Recipe
from copulareg._formula.responses import response_values
from copulareg._formula.rewrite import label_of, terms_of, written
from copulareg._formula.terms import Terms, as_term
from copulareg._margins.automatic import fit_automatic_margins
from copulareg._margins.cut import check_tail, cut_at
from copulareg._margins.learned import Learning, fit_learned_margins
from copulareg._margins.margin import Margin
from copulareg._margins.margins import Margins
from copulareg._margins.residual import fit_residual_margins
from copulareg._margins.shared import fit_shared_margins
from copulareg._margins.solvers.error_laws import ERROR_LAWS, PROBIT
from copulareg._margins.transformation import fit_transformation_margins
from copulareg._messages import brief
from copulareg._tables.frames import Frame

# These take ties, categories and censoring.
_FOR_ANY_OUTCOME = (*ERROR_LAWS, "auto")
_METHODS = ("empirical", "normal", "kernel", *_FOR_ANY_OUTCOME)


@dataclass(frozen=True)
class Plan:
    """Each response has one of the `rights` and one of the `methods`. `terms` holds them all."""

    terms: Terms
    rights: list[str]
    methods: list[str]
    is_shared: bool
    tail: float | None
    learning: Learning | None

    @classmethod
    def of(
        cls,
        formula: Any,
        method: Any,
        shared: Any,
        tail: Any,
        learning: Learning | None,
        frame: Frame,
    ) -> "Plan":
        check_flag("shared", shared)
        check_tail(tail)
        if shared and learning:
            raise ValueError("A learner cannot fit a shared margin. Leave out shared, or learner.")
        texts = [without_dot(text, frame, raw_columns(formula)) for text in _texts(formula)]
        each = [parse(text, frame, is_pair=False, is_part=len(texts) > 1) for text in texts]
        for terms in each:
            if not terms.responses:
                raise ValueError(
                    f"ConditionalMargins needs the responses in its formula, as in "
                    f"'y1 + y2 ~ {terms.right_side}'; got {terms}."
                )
            if terms.steps:
                raise ValueError(
                    f"The term {terms.steps[0]} is for a copula. Margins find their own steps with "
                    "method='auto', or take one that you name, as in I(x > 3)."
                )
        rights = [terms.sides[1] for terms in each for _ in terms.responses]
        methods = list(method) if isinstance(method, list | tuple) else [method] * len(rights)
        for name in methods:
            check_choice("method", name, _METHODS)
        if len(methods) != len(rights) or (shared and len(set(methods)) > 1):
            count = (
                "one method"
                if shared
                else f"one method, or one for each of {len(rights)} responses"
            )
            raise ValueError(f"method must be {count}; got {brief(method)}.")
        terms = each[0] if len(each) == 1 else _joined(each)
        return cls(terms, rights, methods, bool(shared), tail, learning)

    def fit(
        self,
        frame: Frame,
        sample_weight: Any,
        missing: str,
        output: tuple[str, ...],
        is_first: Any = None,
    ) -> Margins:
        if missing == "keep" and not set(self.methods) <= set(_FOR_ANY_OUTCOME):
            methods = [m if m in _FOR_ANY_OUTCOME else PROBIT for m in self.methods]
            return replace(self, methods=methods).fit(frame, sample_weight, missing, output)
        has_entry = any(response.has_entry for response in self.terms.responses)
        if (self.is_shared or self.learning or self.tail) and (has_entry or missing == "keep"):
            raise ValueError(
                "Delayed entry and missing='keep' need a joint fit, which takes no shared, tail or "
                "learner."
            )
        raw = any(method in _FOR_ANY_OUTCOME for method in self.methods)

        def read(terms: Terms, table: Frame, weights: Any) -> Observations:
            return Observations.read(terms, table, None, weights, missing, raw)

        # A shared margin's covariates need only vary among the members.
        varying = self.terms.response_columns if self.is_shared else None
        data = Observations.read(
            self.terms, frame, None, sample_weight, missing, raw, None, varying
        )
        report(*check_reading(data))
        groups: dict[tuple[str, str], list[int]] = {}
        for k, key in enumerate(zip(self.rights, self.methods, strict=True)):
            groups.setdefault(key, []).append(k)
        if len(groups) == 1 and not self.is_shared and self.rights[0] == self.terms.sides[1]:
            return replace(self._fit(data, self.methods[0]), output=output)
        additions: list[str] = []

        def fit(part: Observations, method: str) -> tuple[Margin, ...]:
            margins = self._fit(part, method)
            additions.extend(words for words in margins.additions if words not in additions)
            return margins.each

        each: dict[int, Margin] = {}
        with merged_findings():
            if self.is_shared:
                formulas = [self._terms([k]) for k in range(len(output))]
                data, shared = fit_shared_margins(
                    data,
                    formulas,
                    read,
                    lambda members: fit(members, self.methods[0])[0],
                    frame,
                    sample_weight,
                    is_first,
                )
                return Margins(data, output, shared, tuple(additions))
            # Responses with the same formula and method share their smoothing.
            for (_, method), group in groups.items():
                part = _with_terms(data, self._terms(group), method in _FOR_ANY_OUTCOME)
                each |= zip(group, fit(part, method), strict=True)
        return Margins(data, output, tuple(each[k] for k in sorted(each)), tuple(additions))

    def _fit(self, data: Observations, method: str) -> Margins:
        if self.learning is None:
            margins = _fit(data, method)
        else:
            each = fit_learned_margins(
                data,
                self.learning,
                lambda one: _fit(one, method).each[0],
                method in _FOR_ANY_OUTCOME,
            )
            margins = Margins(data, (), tuple(each))
            if len(margins.each) == 2:
                u = margins.to_uniform(data.rows, data.responses)
                report(*check_learner(replace(data, responses=u)))
        return replace(margins, each=tuple(cut_at(margin, self.tail) for margin in margins.each))

    def _terms(self, group: list[int]) -> Terms:
        left = " + ".join(as_term(self.terms.responses[k]) for k in group)
        return parse(f"{left} ~ {self.rights[group[0]]}", is_pair=False, is_part=True)


def raw_columns(formula: Any) -> list[str]:
    """Return the columns of the responses in a formula, or in a list of them."""
    return list(dict.fromkeys(name for text in _texts(formula) for name in responses_in(text)))


def _texts(formula: Any) -> list[str]:
    is_list = isinstance(formula, list | tuple) and len(formula) > 0
    return [*map(check_text, formula if is_list else [formula])]


def _with_terms(data: Observations, terms: Terms, raw: bool) -> Observations:
    """Read the same rows by another formula in their columns."""
    recipe = Recipe(terms, data.recipe.types)
    recipe.learn(data.rows.columns, data.weights)
    return replace(data, recipe=recipe, responses=response_values(recipe, data.rows.columns, raw))


def _fit(data: Observations, method: str) -> Margins:
    if method == "auto":
        return fit_automatic_margins(data)
    if method in ERROR_LAWS:
        return Margins(data, (), fit_transformation_margins(data, kind=method))
    return Margins(data, (), fit_residual_margins(data, method))


def _joined(formulas: list[Terms]) -> Terms:
    """Return a formula with all the responses and terms, by which the rows are read."""
    first = formulas[0]
    if other := next((terms for terms in formulas if terms.design != first.design), None):
        raise ValueError(f"The formulas {first} and {other} must declare the same design terms.")
    left = [as_term(response) for terms in formulas for response in terms.responses]
    if len(set(left)) < len(left):
        raise ValueError("Each response may stand in only one of the formulas.")
    right = {label_of(term): term for terms in formulas for term in terms_of(terms)}
    return parse(written(" + ".join(left), right.values(), first.design_text), is_pair=False)
