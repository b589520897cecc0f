"""A methods paragraph: what was done for one result, in sentences for a paper."""

from tabmgp.functionals.predictive import Predictive
from tabmgp.report import wording
from tabmgp.report.publication import caveats, facts
from tabmgp.report.publication.facts import Origin
from tabmgp.report.publication.fit import Fit
from tabmgp.report.publication.labels import Labels

# docs/reporting.md has the first two in full.
_PAPER = "Ng et al., 2026"
_MARTINGALE_POSTERIORS = "Fong, Holmes and Walker, 2023"
_SOURCES = {"bb": "Rubin, 1981", "hc3": "MacKinnon and White, 1985", "firth": "Firth, 1993"}
_RULES = {
    "copula": "the Gaussian copula of that paper",
    "copula_tabpfn": "the Gaussian copula of that paper, started from the predictions of",
    "conjugate": "an exact Bayesian rule",
}


def written(fit: Fit, level: float, labels: Labels) -> str:
    """Return the paragraph, as plain text on one line."""
    sentences = [_what(fit, labels), *facts.order_of_classes(fit, labels)]
    sentences += _rows(fit, labels) + _method(fit, labels)
    percent = wording.percent(level)
    if facts.is_classical(fit):
        sentences.append(f"We report estimates with {percent} confidence intervals.")
    else:
        sentences.append(
            f"We report posterior medians with equal-tailed {percent} credible intervals."
        )
    sentences.append(_software(fit))
    warnings = caveats.of(fit, level, labels, fit.close_calls(level))
    if warnings:
        sentences += ["The analysis came with these warnings.", *warnings]
    return " ".join(sentences)


def _what(fit: Fit, labels: Labels) -> str:
    fitted = facts.what_was_fitted(fit, labels)
    if fit.config.functional.treatment is not None:
        return (
            f"We estimated the {fitted}. That is causal only if those columns hold every "
            "confounder."
        )
    if fit.config.functional.statistic is not None:
        return f"We estimated a {fitted}."
    if isinstance(fit.functional, Predictive):
        return f"We estimated the {fitted}."
    return f"We fitted a {fitted}."


def _rows(fit: Fit, labels: Labels) -> list[str]:
    counts = facts.rows(fit)
    if counts is None:
        return []
    sentences = [f"The analysis used {counts.used:,} rows."]
    if counts.left_out:
        sentences = [
            f"The analysis used {counts.used:,} of {counts.read:,} rows; we left out "
            f"{facts.why_left_out(fit, labels)}."
        ]
    elif counts.read:
        sentences = [f"The analysis used all {counts.used:,} rows."]
    if counts.cases is not None:
        sentences.append(f"They hold the counts of {counts.cases:,} cases.")
    if facts.clusters(fit, labels):
        sentences.append(
            f"They form {facts.clusters(fit, labels)}, which we took as the independent units."
        )
    if facts.weights(fit, labels):
        sentences.append(f"Each row had the sampling weight in {facts.weights(fit, labels)}.")
    if facts.imputations(fit):
        sentences.append(f"The table had {facts.imputations(fit)}.")
    return sentences


def _method(fit: Fit, labels: Labels) -> list[str]:
    origin = facts.origin(fit)
    draws = len(fit.result.draws)
    if origin is Origin.ROLLOUTS:
        return [*_rule(fit, labels), *_rollouts(fit), *_guard(fit)]
    if origin is Origin.ONE_STEP:
        return [
            f"Each of the {_from_rule(fit):,} draws that use a model is the mean of the doubly "
            "robust (AIPW) score under Dirichlet weights on the rows. The outcome and the "
            "propensity were predicted out of fold, by a penalised spline together with "
            f"{facts.model(fit)}.",
            *_splits(fit),
            *_guard(fit),
        ]
    from_data = f"All {draws:,} posterior draws came from the data alone"
    if origin is Origin.DATA_ONLY:
        return [f"{from_data}, by {facts.data_only_method(fit)}."]
    if origin is Origin.CLASH:
        return [
            f"We first ran {fit.result.about['title']} with {_rule_name(fit)}. Its posterior "
            "clashed with that from the data alone, and was set aside.",
            f"{from_data}, by {facts.data_only_method(fit)}.",
        ]

    sentence = f"The intervals come from {facts.other_method(fit)}"
    if fit.result.about["method"] in _SOURCES:
        sentence += f" ({_SOURCES[fit.result.about['method']]})"
    if facts.model(fit):
        sentence += f", applied to {facts.model(fit)}"
    return [sentence + "."]


def _splits(fit: Fit) -> list[str]:
    if "splits" not in fit.result.checks:  # an earlier release made one
        return []
    return ["Those predictions were averaged over repeated splits into folds."]


def _rule_name(fit: Fit) -> str:
    about = fit.result.about
    words = [_RULES.get(about["method"], ""), facts.model(fit)]
    return " ".join(filter(None, words)) or f"that of the method {about['title']}"


def _rule(fit: Fit, labels: Labels) -> list[str]:
    opening = f"We quantified uncertainty with a martingale posterior ({_MARTINGALE_POSTERIORS})"
    if fit.result.about["method"] == "tabmgp":
        opening += f", computed by TabMGP ({_PAPER})"
    sentences = [f"{opening}.", f"The predictive rule was {_rule_name(fit)}."]
    unseen = facts.seen_by_the_model_only(fit, labels)
    if unseen:
        sentences.append(f"It also saw {facts.listed(unseen)}, which the fit does not use.")
    return sentences


def _from_rule(fit: Fit) -> int:
    """Return the number of draws that are not the guard's."""
    result = fit.result
    if result.data_only is None:
        return len(result.draws)
    return int((~result.data_only).sum())


def _rollouts(fit: Fit) -> list[str]:
    rollout = fit.config.rollout
    count = _from_rule(fit)
    full = fit.result.full_rollouts
    sentence = f"We made {count:,} draws by imagining {rollout.steps:,} further rows"
    if isinstance(fit.functional, Predictive):
        sentence += " and asking the rule again"
        tail = ", and scaled their spread to allow for all later rows"
    else:
        sentence += " and refitting"
        tail = ", with random weights standing in for all later rows"
    if rollout.tail:
        sentence += tail
    sentences = [sentence + "."]
    if rollout.covariates is not None:
        sentences.append("The covariates of those rows came from a generator of our own.")
    if full < count:
        sentences.append(
            f"Of those draws, {full:,} used the rule itself, and the others a linear approximation "
            "to it, corrected by regression on the former."
        )
    passes = fit.result.checks.get("passes")
    if passes == 1:
        sentences.append("Those rows were imagined in one block, with no pass of the rule between.")
    elif passes:
        sentences.append(f"The rule was updated in {passes:,} blocks of rows, not after each row.")
    return sentences


def _guard(fit: Fit) -> list[str]:
    from_data = len(fit.result.draws) - _from_rule(fit)
    if not from_data:
        return []
    return [
        f"To guard against errors of the rule, {from_data:,} more draws came from the data alone, "
        f"by {facts.data_only_method(fit)}."
    ]


def _software(fit: Fit) -> str:
    about = fit.result.about
    sentence = f"Computations used the Python package tabmgp {about.get('version', '')}".rstrip()
    if about["method"] != "tabmgp" or facts.origin(fit) is not Origin.ROLLOUTS:  # else it is cited
        sentence += f" ({_PAPER})"
    if not facts.is_classical(fit):
        sentence += f", with seed {fit.config.seed}"
    return sentence + "."
