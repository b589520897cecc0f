"""What was done for a result, in phrases that a table's note and a methods paragraph share."""

import enum
from typing import NamedTuple

from tabmgp.answers.meaning import Meaning
from tabmgp.data import copies
from tabmgp.data.tables import description
from tabmgp.engine.guard import data_only
from tabmgp.engine.laws import ClosedForm
from tabmgp.functionals.predictive import Predictive
from tabmgp.functionals.softmax import Softmax
from tabmgp.models.checkpoints import TITLES
from tabmgp.report import wording
from tabmgp.report.publication.fit import Fit
from tabmgp.report.publication.labels import Labels

_REGRESSIONS = {  # by the first word of a functional's identity
    "linear": "linear regression",
    "logistic": "logistic regression",
    "poisson": "Poisson regression with a log link",
    "gamma": "gamma regression with a log link",
    "ordinal": "proportional-odds regression",
}
_TREATMENT_EFFECTS = {"ate": "average treatment effect", "att": "average effect on the treated"}
_MOST_COLUMNS = 12  # that are listed by name


class Origin(enum.Enum):
    """Where a result's draws come from."""

    ROLLOUTS = enum.auto()  # of a predictive rule, with any data-only draws of the guard's
    ONE_STEP = enum.auto()  # a treatment effect, from a model's predictions
    DATA_ONLY = enum.auto()  # and no model ran
    CLASH = enum.auto()  # a model ran, and the guard put data-only draws in place of all of its
    OTHER = enum.auto()  # a closed form, a Markov chain, the bootstrap or a user's method


def origin(fit: Fit) -> Origin:
    """Return where the result's draws come from."""
    result = fit.result
    if result.data_only is not None and result.data_only.all():
        if result.checks.get("clash"):
            return Origin.CLASH
        return Origin.OTHER if result.about["method"] == "bb" else Origin.DATA_ONLY
    if "treated" in result.checks:
        return Origin.ONE_STEP
    if result.full_rollouts and result.about["method"] != "bb":
        return Origin.ROLLOUTS
    return Origin.OTHER


def model(fit: Fit) -> str:
    """Return the name of the model or the rule that really ran, or "" if none did."""
    name = fit.result.about["model"]
    if name == "none":
        return ""
    if name == "file":
        return f"a checkpoint whose SHA-256 begins with {fit.result.about['checkpoint'][:12]}"
    if name.startswith("rule "):
        return f"the user's own {name}"
    return TITLES.get(name, name)


def data_only_method(fit: Fit) -> str:
    """Return how the result's data-only draws are made."""
    units = _units(fit)
    jackknife = f"a jackknife-weighted Bayesian bootstrap of the {units}"
    bootstrap = f"the Bayesian bootstrap of the {units}"
    if "treated" in fit.result.checks:
        assert fit.sample
        one_copy = copies.typical(fit.sample)
        _, groups = one_copy.units.groups(one_copy.data.n)
        method = jackknife if len(groups) <= data_only.MOST_FITS else bootstrap
        return f"{method}, on doubly robust scores from cross-fitted penalised splines"
    if fit.config.functional.statistic is not None:  # which is never taken to be smooth
        return bootstrap
    functional = fit.functional_of_one_copy
    if functional is None:  # a loaded file names the user's code, which is not run to ask it
        return f"random weights on the {units}"

    recipe = data_only.recipe(functional)
    penalised = "Firth's fit" if isinstance(functional, Softmax) else "the bias-reduced fit"
    if recipe is data_only.Recipe.NORMAL:
        return f"the normal approximation about {penalised}"
    if recipe is data_only.Recipe.PENALISED_JACKKNIFE:
        return f"{jackknife}, centred on {penalised}"
    if recipe is data_only.Recipe.JACKKNIFE:
        return jackknife
    return bootstrap


def _units(fit: Fit) -> str:
    if fit.sample and fit.sample.units.cluster is not None:
        return "clusters"
    return "rows"


def other_method(fit: Fit) -> str:
    """Return the method of a result whose origin is `OTHER`."""
    about = fit.result.about
    units = _units(fit)
    errors = "CR3" if units == "clusters" else "HC3"
    phrases = {
        "bb": f"the Bayesian bootstrap of the {units}",
        "hc3": f"least squares with {errors} standard errors and t quantiles",
        "firth": "Firth's penalised likelihood with Wald intervals",
        "asymptotic": "the normal approximation to the likelihood",
        "bayes": "the No-U-Turn sampler, under a normal prior that was fitted to the same data",
        "bayes_diffuse": "the No-U-Turn sampler, under a diffuse normal prior",
        "clt": "the predictive central limit theorem",
    }
    return phrases.get(about["method"], f"the method {about['title']}")


def forecast(fit: Fit, meaning: Meaning, labels: Labels) -> str:
    """Return where an interval for a new case comes from."""
    phrase = f"the plain fit and its residuals, with the {_units(fit)} left out in turn"
    if meaning.by_rule:
        rule = model(fit) or f"the rule of the method {fit.result.about['title']}"
        phrase = (
            f"the predictive distribution of {rule}, widened as far as cross-validation demands"
        )
    if meaning.also_given:
        also_given = listed([labels.of(name) for name in meaning.also_given])
        phrase += f". The rule was also given {also_given}, which the fit does not use"
    if imputations(fit):
        phrase += ". The copies' own forecasts were combined"
    return phrase


def is_classical(fit: Fit) -> bool:
    """Return whether the intervals are confidence intervals, and not a posterior's."""
    return fit.result.about["method"] in ("hc3", "firth", "asymptotic")


def what_was_fitted(fit: Fit, labels: Labels) -> str:
    """Return a phrase such as "linear regression of y on dose and site", without an article."""
    choice = fit.config.functional
    target = labels.target(fit) or "the response"
    if choice.treatment is not None:
        effect = _TREATMENT_EFFECTS.get(fit.result.parameters[0], "effect")
        columns = _features(fit)
        contrast = labels.within(fit.result.checks.get("treated", choice.treatment), columns)
        adjusted = [labels.of(name) for name in columns if name != choice.treatment]
        phrase = f"{effect} of {contrast} on {target}"
        if adjusted:
            phrase += f", adjusted for {listed(adjusted)}"
        return phrase
    if choice.statistic is not None:
        return f"user-defined statistic of {target}"
    if isinstance(fit.functional, Predictive):
        response = labels.within(fit.functional.response_in_words, fit.responses)
        columns = [labels.of(name) for name in _features(fit)]
        return f"predictive rule's own value of {response}, at given values of {listed(columns)}"

    regression = _regression(fit)
    columns = [labels.of(name) for name in _in_terms(fit)]
    if not regression:
        return f"user-defined fit of {target} on {listed(columns) or 'a constant'}"
    phrase = f"{regression} of {target} on {listed(columns) or 'a constant'}"
    if _computed_terms(fit):
        phrase += f", with {_terms(fit, labels)} among its terms"
    return phrase


def order_of_classes(fit: Fit, labels: Labels) -> list[str]:
    """Return the sentences that give an ordinal fit's order and its sign, and none for another."""
    if not fit.sample or not wording.is_ordinal(fit.result):
        return []
    classes = [labels.of_level(fit.target, name) for name in fit.classes]
    return [wording.sign_note(fit.result, classes)]


def _regression(fit: Fit) -> str:
    """Return the name of a regression of ours, or ""."""
    if fit.functional is None:
        return ""
    name = fit.functional.identity.split()[0]
    if name == "quantile":
        return f"regression for the {fit.config.functional.q:g} quantile"
    if name == "logistic" and len(fit.classes) > 2:
        return "multinomial logistic regression"
    return _REGRESSIONS.get(name, "")


def _features(fit: Fit) -> list[str]:
    if not fit.sample:
        return []
    return fit.sample.data.features


def _in_terms(fit: Fit) -> list[str]:
    if not fit.design:
        return _features(fit)
    return fit.design.in_terms


def _computed_terms(fit: Fit) -> list[list[str]]:
    """Return the factors of each term, and of each offset, that is not simply a column."""
    if not fit.design:
        return []
    computed = []
    for factors in fit.design.terms():
        # Without the number of a spline's column, or the level of another coding.
        titles = [name if name in fit.design.in_terms else _stem(name) for name, _ in factors]
        is_plain = len(titles) < 2 and set(titles) <= set(fit.design.in_terms)
        if not is_plain and titles not in computed:
            computed.append(titles)
    return computed + [[offset] for offset in fit.design.offsets()]


def _stem(title: str) -> str:
    if title.endswith("]"):
        return title.rpartition("[")[0]
    return title


def _terms(fit: Fit, labels: Labels) -> str:
    terms = []
    for factors in _computed_terms(fit):
        terms.append(" × ".join(labels.within(name, _in_terms(fit)) for name in factors))
    return listed(terms)


def seen_by_the_model_only(fit: Fit, labels: Labels) -> list[str]:
    """Return the columns that are in no term, if a rule that saw them made any of the draws."""
    if origin(fit) is not Origin.ROLLOUTS or fit.config.functional.statistic is not None:
        return []
    if isinstance(fit.functional, Predictive):  # which has no terms
        return []
    return [labels.of(name) for name in _features(fit) if name not in _in_terms(fit)]


class Rows(NamedTuple):
    """How many rows a fit has."""

    used: int  # of the user's table
    read: int | None  # None where the result does not say
    cases: int | None  # that those rows stand for, if they have counts

    @property
    def left_out(self) -> int:
        return (self.read or self.used) - self.used


def rows(fit: Fit) -> Rows | None:
    """Return the numbers of rows, unless the result was stored without its sample."""
    if not fit.sample:
        return None
    one_copy = copies.typical(fit.sample)
    units = one_copy.units
    used = one_copy.data.n
    cases = None
    if units.copy_of is not None:
        used = len(set(units.copy_of))
        cases = one_copy.data.n
    if units.frequency is not None:
        cases = int(units.frequency.sum())

    described = description.rows_in(fit.result.about.get("notices", []))
    if described is None or described.used != used:  # as for a sample from the table
        return Rows(used, None, cases)
    return Rows(used, described.read, cases)


def why_left_out(fit: Fit, labels: Labels) -> str:
    """Return a phrase such as "3 for missing values of dose", on all rows that were left out."""
    counts = rows(fit)
    described = description.rows_in(fit.result.about.get("notices", []))
    assert counts and described
    columns = listed([labels.of(name) for name in described.lacking], "or")
    if described.incomplete and imputations(fit):  # which counts the rows of all the copies
        return f"up to {counts.left_out:,} in a copy, where {columns} was still missing"
    reasons = []
    if described.incomplete:
        reasons.append(f"{described.incomplete:,} for missing values of {columns}")
    others = counts.left_out - described.incomplete
    if others:
        reasons.append(f"{others:,} for a weight or count of zero")
    return listed(reasons)


def size(fit: Fit) -> str:
    """Return the number of rows as a table's cell."""
    counts = rows(fit)
    if counts is None:
        return ""
    return f"{counts.used:,}"


def clusters(fit: Fit, labels: Labels) -> str:
    """Return a phrase such as "30 clusters of patient", or ""."""
    if not fit.sample or fit.sample.units.cluster is None:
        return ""
    units = copies.typical(fit.sample).units
    assert units.cluster is not None
    return f"{units.cluster.max() + 1:,} clusters of {labels.of(units.names['cluster'])}"


def imputations(fit: Fit) -> str:
    """Return a phrase for the number of imputed copies and how they were pooled, or ""."""
    if not fit.sample or fit.sample.units.imputation is None:
        return ""
    pooling = "whose posteriors were mixed in equal shares"
    if isinstance(fit.result.law, ClosedForm):
        pooling = "whose fits were combined by Rubin's rules"
    return f"{fit.sample.units.copies:,} multiply imputed copies, {pooling}"


def weights(fit: Fit, labels: Labels) -> str:
    """Return the name of the column of sampling weights, or ""."""
    if not fit.sample or "weights" not in fit.sample.units.names:
        return ""
    return labels.of(fit.sample.units.names["weights"])


def listed(words: list[str], conjunction: str = "and") -> str:
    """Return "a, b and c". A long list ends in the number of the others."""
    if len(words) > _MOST_COLUMNS:
        words = [*words[: _MOST_COLUMNS - 1], f"{len(words) - _MOST_COLUMNS + 1} others"]
    if len(words) < 2:
        return "".join(words)
    return f"{', '.join(words[:-1])} {conjunction} {words[-1]}"
