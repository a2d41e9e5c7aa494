"""A paragraph for a paper, on what an analysis did to its data."""

import copulareg
from copulareg._analysis.choices import Choices
from copulareg._analysis.measure_words import Words
from copulareg._analysis.numbers import Results
from copulareg._curves.effects import TERM_RESAMPLES
from copulareg._estimators.margin_summaries import describe_kind, describe_margin
from copulareg._estimators.summaries import describe_design
from copulareg._fits.fit import Fit
from copulareg._fits.tau_correction import has_few_ties
from copulareg._formula.rewrite import label_of, terms_of
from copulareg._messages import counted, listed
from copulareg.families._fitting import family_in_words

_REFERENCE = (
    "Reference: E. F. Acar, R. V. Craiu and F. Yao (2012), Statistical testing for conditional "
    "copulas, arXiv:1204.6644."
)
_REASONS = {
    "dependent censoring": "one event censors the other (semi-competing risks)",
    "delayed entry": "pairs were seen only if both outlived their entry (left truncation)",
    "kept missing": "some responses were missing, which was taken to be at random",
}


def methods(fit: Fit, choices: Choices, numbers: Results, subject: str) -> str:
    sentences = [
        f"We estimated the {subject} with a conditional copula (Acar, Craiu and Yao, 2012), in "
        f"copulareg {copulareg.__version__}.",
        _rows(fit, choices),
        _margins(fit, choices),
        _copula(fit, choices),
        _measure(fit, choices),
        _tests(fit, numbers),
        *_failed_checks(numbers),
        _REFERENCE,
    ]
    return " ".join(sentences)


def _rows(fit: Fit, choices: Choices) -> str:
    data, long = fit.data, choices.inputs.long_form
    design = describe_design(data)
    used, dropped = counted(data.n_obs, "row"), data.rows.n_missing
    if long:
        members = counted(len(long.members.rows), "member")
        used = f"all {counted(data.n_obs, 'pair')} within the families of {members}"
        if "weights" in dict(data.terms.design):
            used += ", each with the mean of its members' weights"
        dropped = long.members.rows.n_missing
    after = f", after leaving out {counted(dropped, 'row')} with missing values" * bool(dropped)
    how = f"Rows were analysed as {design}" if design else "Rows were taken as independent"
    return f"The analysis used {used}{after}. {how}."


def _margins(fit: Fit, choices: Choices) -> str:
    if (margins := fit.margins) is None:
        return "The responses were already uniform."
    names = ["all members"] if margins.is_shared else margins.outcomes
    is_automatic = choices.margins.is_automatic and not fit.tail
    describe = describe_kind if is_automatic else describe_margin
    each = [f"for {n}, {describe(m)}" for n, m in zip(names, margins.parts, strict=True)]
    text = f"The margins were: {'; '.join(each)}."
    long = choices.inputs.long_form
    covariates = (long.members if long else choices.margins.raw).terms.covariates
    if is_automatic and covariates:
        text += f" They depended on {listed(covariates)}, with a spline in any numeric covariate."
    text += f" Score tests added {listed(margins.additions)}." * bool(margins.additions)
    if reasons := [_REASONS[reason.kind] for reason in choices.margins.reasons_to_couple]:
        return f"{text} They were fitted jointly with the copula, since {listed(reasons)}."
    return (
        f"{text} They were held fixed." if margins.is_fixed else f"{text} They were fitted first."
    )


def _copula(fit: Fit, choices: Choices) -> str:
    terms, choice = fit.data.terms, choices.selection
    text = f"We used the {family_in_words(fit.family)}"
    if choice:
        count = len(choice.cross_validated) + len(choice.screened)
        text += f", chosen among {count} families by likelihood and cross-validation"
    if not terms.covariates:
        return f"{text}, with a constant parameter."
    text += ", sought the breaks by profile likelihood" * bool(terms.steps)
    how = "penalised splines" if terms.smooths else "maximum likelihood"
    return (
        f"{text}, and fitted its parameter to {listed([*map(label_of, terms_of(terms))])} by {how}."
    )


def _measure(fit: Fit, choices: Choices) -> str:
    text = f"We report {Words.of(fit.measure(None), fit.tail).name}"
    if fit.is_free_of_family(fit.measure(None)):
        text += (
            ", with tau corrected for a wrong family by the concordance of the pairs"
            if has_few_ties(fit.data)
            else ", averaged over the families that the data allow"
        )
    allowed = ["the estimated margins"] + ["the smoothing"] * bool(fit.data.terms.smooths)
    allowed += ["the search for the breaks"] * bool(fit.data.terms.steps)
    allowed += ["the design"] * bool(describe_design(fit.data))
    return f"{text}. Its 95% intervals use sandwich variances, which allow for {listed(allowed)}."


def _tests(fit: Fit, numbers: Results) -> str:
    if not numbers.comparisons:
        return "The p-value tests independence."
    planned = " The planned comparison has a Wald test." * bool(numbers.planned)
    if numbers.is_one_difference:
        return f"The p-value is that of the test which the difference's interval inverts.{planned}"
    several = len(terms_of(fit.data.terms)) > 1
    return (
        "A constant dependence was tested by the package's robust score test, and not by the "
        f"reference's likelihood ratio, with {TERM_RESAMPLES:,} resamples."
        + " The terms' adjusted p-values hold the familywise error rate, from the same resamples."
        * several
        + planned
    )


def _failed_checks(numbers: Results) -> list[str]:
    failed = [*numbers.checks.index[~numbers.checks["passed"]]]
    return [f"These checks failed at the 1% level: {'; '.join(failed)}."] * bool(failed)
