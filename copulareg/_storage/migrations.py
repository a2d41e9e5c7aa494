"""Each function takes the stored state of one format to that of the next, as plain data."""

from typing import Any

import numpy as np

# Format 1 wrote records as dictionaries with a tag. These kinds are now tuples of their values.
_TAG, _TUPLES = "__record__", ("terms", "expression", "smooth", "column type")
# The attributes that format 1 stored for a fit. Any others are parameters, or a subclass's own.
_FITTED = (
    "_training_ _basis_ _fit_ _eta_ _shape_effect_ _degree_ _kernel_ _order_ _range_ _output_ "
    "_residuals_ _covariate_ranks_ family_ log_likelihood_ edf_ n_obs_ n_features_in_ "
    "feature_names_in_ bandwidth_ loo_log_likelihood_ n_widened_"
)
# The parameters of an analysis, which has no fit of its own.
_ANALYSIS = {"margins", "model", "null", "report"}


def _from_format_1(stored: dict[str, Any]) -> dict[str, Any]:
    old = _untagged(stored["state"])
    parameters = {name: value for name, value in old.items() if name not in _FITTED.split()}
    if "n_obs_" not in old:
        return {"parameters": parameters, "fit": None}
    training, fit = old["_training_"], old["_fit_"]
    data = training["rows"] | training["recipe"] | {"responses": training["responses"]}
    data["formula"], data["design"] = (*data.pop("terms"), (), None), {}
    data["input"] = training["names"], training["is_named"], training["y_names"]
    new = {"data": data, "family": old.get("family_"), "requested": old.get("family"), **fit}
    if basis := old.get("_basis_"):
        new["basis"] = basis | {"splines": [curve | curve["spline"] for curve in basis["curves"]]}
    if "_output_" in old:
        new |= {"kind": "margins", "output": old["_output_"], "residuals": old["_residuals_"]}
        new["kernel"] = old["_kernel_"]
    elif basis:
        new |= {"kind": "linear", "coefficients": fit["beta"], "penalty": fit["precision"]}
        new["covariance"] = fit["inverse"]
    else:
        places, curve = np.argsort(old["_order_"]), fit["curve"]
        new |= {"kind": "local", "kernel": old["_kernel_"], "degree": old["_degree_"]}
        new |= {"eta": fit["eta"][places], "left_out": fit["loo_eta"][places]}
        new["grid"] = curve and (curve["knots"], curve["values"][:-2], curve["unresolved"])
        new["exact"] = fit["is_exact"]
    return {"parameters": parameters, "fit": new}


def _untagged(value: Any) -> Any:
    if type(value) in (list, tuple):
        return type(value)(map(_untagged, value))
    if type(value) is not dict:
        return value
    tag = value.get(_TAG) if isinstance(value.get(_TAG), str) else None
    fields = {key: _untagged(item) for key, item in value.items() if not tag or key != _TAG}
    if tag == "duration":
        return fields["value"]
    return tuple(fields.values()) if tag in _TUPLES else fields


def _from_format_2(stored: dict[str, Any]) -> dict[str, Any]:
    """Margins were held together, with a column for each response, and are now held apart."""
    fit, parameters = stored["fit"], stored["parameters"]
    if set(parameters) == _ANALYSIS:
        report = _report_of_format_2(parameters["report"])
        return stored | {"parameters": parameters | {"report": report}}
    if not fit or fit["kind"] not in ("margins", "transformation"):
        return stored
    each = [_margin_of_format_2(fit, k) for k in range(len(fit["output"]))]
    margins = {"kind": "margins", "data": fit["data"], "output": fit["output"], "each": each}
    # These margins keep their answers, so they get no fitted tails.
    return stored | {"fit": margins | {"additions": (), "shared": None, "extendable": False}}


def _report_of_format_2(report: dict[str, Any]) -> dict[str, Any]:
    """An analysis keeps the answers that it gave, and the words in which it gave them."""
    nulls = {"constant": "the dependence is constant", "linear": "any change is a steady trend"}
    tests = {nulls[name]: pvalue for name, pvalue in report["tests"].items()}
    if len(report["terms"]) > 1:
        tests |= {f"{term} has no effect": pvalue for term, pvalue in report["terms"].items()}
    added: dict[str, Any] = {
        "adjustments": [None, None],
        "differences": {},
        "columns": [],
        "tail": None,
    }
    return report | added | {"test_table": ("null hypothesis", tests)}


def _margin_of_format_2(fit: dict[str, Any], k: int) -> dict[str, Any]:
    margin = {name: fit[name][:, k] for name in ("location", "log_scale", "bounds")}
    margin |= {"basis": fit["basis"], "offset": fit["offset"][k], "unit": fit["unit"][k]}
    margin["recipe"] = None
    # The penalties were not kept. Without them, the error of a smooth margin is overstated.
    margin["penalties"] = np.zeros((2, len(fit["location"])))
    if fit["kind"] == "transformation":
        marginal, heights = fit["ladders"][k], fit["heights"][k]
        return margin | {"kind": "transformation", "marginal": marginal, "heights": heights}
    return margin | {
        "kind": "residual",
        "weighting": fit["log_scale"].mean(axis=1),
        "residuals": fit["residuals"][k] if fit["residuals"] else None,
        "kernel": fit["kernel"] and fit["kernel"] | {"counts": fit["kernel"]["counts"][:, k]},
    }


def _from_format_3(stored: dict[str, Any]) -> dict[str, Any]:
    """An analysis keeps its estimates: its curve is not moved, and any correction of tau stays."""
    parameters, fit = stored["parameters"], stored["fit"]
    if fit and fit["kind"] == "vine":
        return stored | {"fit": fit | {"chosen_shapes": [False] * len(fit["edges"])}}
    if set(parameters) != _ANALYSIS:
        return stored
    report = dict(parameters["report"])
    adjustment, correction = report.pop("adjustments")[0] or {}, None
    if "level" in adjustment:
        # The first column of an analysis' model matrix is 1.
        correction = adjustment["coefficients"].copy()
        correction[0] += adjustment["level"]
    messages, count = report["cautions"], report.pop("n_checks")
    report |= {
        "reliable": "cannot be trusted" not in report["conclusion"],
        "cautions": [("stored", (), message, np.nan) for message in messages],
        "checks": [messages or f"All {count} checks of the margins and the family passed."],
        "notes": [*report["choices"], *messages],
        "kind": "tail" if report["tail"] else "tau",
        "adjusted": {},
        "places": {},
        "shown": [*report["tau"]],
        "methods": " ".join(report["choices"]),
    }
    refinement = {"bias": 0.0, "tau_correction": correction, "is_family_chosen": False}
    return stored | {"parameters": parameters | {"report": report, "refinement": refinement}}


MIGRATIONS = {1: _from_format_1, 2: _from_format_2, 3: _from_format_3}
