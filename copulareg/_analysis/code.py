"""The lines that reproduce an analysis."""

from typing import Any, cast

import numpy as np

from copulareg._analysis.choices import Choices, as_argument
from copulareg._analysis.models import Models
from copulareg._analysis.numbers import Results
from copulareg._analysis.question import planned_values
from copulareg._curves.effects import TERM_RESAMPLES
from copulareg._estimators.margins_step import MarginsStep
from copulareg._estimators.wrappers import fit_of, margins_in


def code(choices: Choices, models: Models, numbers: Results, arguments: dict[str, Any]) -> str:
    """`arguments` are the formula, and those other arguments of `analyze` that the user set."""
    step, family = choices.margins.step, as_argument(choices.family)
    weights = "" if choices.inputs.sample_weight is None else ", sample_weight=sample_weight"
    imports = ["import copulareg as cr"]
    if not isinstance(family, str):
        imports.append(_import(family))

    def fitted(estimator: Any, data: str) -> str:
        return f"{_constructor(estimator)}.fit({data}{weights})"

    lines = ["u = data"]
    if not isinstance(step, str):
        lines = [f"margins = {fitted(step, 'data')}", "u = margins.transform(data)"]
    lines.append(f"model = {fitted(models.whole.model[-1], 'u')}")
    lines.append(f"constant = {fitted(models.constant[-1], 'u')}")
    if choices.margins.reasons_to_couple:
        lines = [f"margins = {_constructor(step)}"] + [
            f"{name} = cr.JointRegressor(margins, {_constructor(model[-1])}).fit(data{weights})"
            for name, model in (("model", models.whole.model), ("constant", models.constant))
        ]
    shown = {name: _literal(value) for name, value in arguments.items()}
    if isinstance(arguments.get("margins"), MarginsStep):
        shown["margins"] = "margins"
    if "contrast" in shown:
        name, values = cast(
            tuple[str, list[Any]], planned_values(arguments["contrast"], choices.margins.question)
        )
        shown["contrast"] = repr({name: values})
        imports += [_import(values[0])] if type(values[0]).__module__ != "builtins" else []
    if "family" in shown:
        shown["family"] = repr(family)
    formula = shown.pop("formula")
    options = "".join(f", {name}={value}" for name, value in shown.items())
    lines += [
        "# The report's estimates are those of the model, with their expected bias taken off.",
        f"result = cr.analyze({formula}, data{options}{weights})",
        "overall = cr.average(result)",
    ]
    if choices.is_one_of_many:
        lines[-2] += "[{!r}, {!r}]".format(*fit_of(models.whole).outcome_names())
    if choices.inputs.long_form or choices.is_one_of_many:
        own = arguments.get("margins")
        given = [f"margins = {_constructor(own)}"] if isinstance(own, MarginsStep) else []
        return "\n".join([*imports, *given, *lines[-2:]])
    if not numbers.comparisons:
        return "\n".join([*imports, *lines])
    if numbers.is_one_difference:
        profile, places = numbers.comparisons[0][:2]
        values = profile.frame(places)[profile.name].tolist()
        imports += [_import(values[0])] if type(values[0]).__module__ != "builtins" else []
        between, row = ({profile.name: some} for some in (values, values[:1]))
        lines.append(f"test = cr.contrast(result, {between!r}, {row!r}).iloc[0]")
    else:
        # Only with its margins does a copula know that those are shared.
        is_shared = not isinstance(step, str) and margins_in(step).is_shared
        lines.append(
            f"test = cr.glrt_test(constant, {'result' if is_shared else 'model'}, method='robust', "
            f"n_resamples={TERM_RESAMPLES}, random_state={choices.inputs.seed})"
        )
    return "\n".join([*imports, *lines])


def _constructor(estimator: Any) -> str:
    options, defaults = estimator.get_params(deep=False), type(estimator)("").get_params()
    # Functions cannot be written out, so a dictionary of distributions goes by its name.
    is_custom = options.pop("distributions", None)
    shown = ["distributions" if is_custom else repr(options.pop("formula"))]
    shown += [f"{k}={_literal(v)}" for k, v in options.items() if k == "family" or v != defaults[k]]
    return f"cr.{type(estimator).__name__}({', '.join(shown)})"


def _literal(value: Any) -> str:
    return repr(value.item() if isinstance(value, np.generic) else value)


def _import(value: Any) -> str:
    """Return the line that imports a value's class by its public name."""
    return f"from {type(value).__module__.partition('._')[0]} import {type(value).__name__}"
