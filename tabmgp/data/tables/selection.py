"""Which of a table's columns the user's arguments and formula choose, and in what roles."""

from dataclasses import dataclass, replace

from tabmgp.config import SetupConfig
from tabmgp.data.formula.formula import Formula
from tabmgp.data.tables import limits, names
from tabmgp.data.tables.record import Record
from tabmgp.data.tables.sampling import Sampling
from tabmgp.errors import TabMGPError, unknown


@dataclass(frozen=True)
class Choices:
    """The choices are the user's arguments, as the table's own column names.

    With `y ~ a` on a table of y, a and b, all three are `chosen`, since the predictive rule sees b
    too. Only y and a are `needed` and `asked`, and `terms` is a. With `y ~ .` all three are
    `needed`, only y is `asked`, and there are no `terms`.
    """

    target: str
    chosen: list[str]  # the target, and all that may become a feature
    has_counts: bool  # a row stands for many, so a few labels that all differ are no identifiers
    needed: set[str]  # the functional uses these, so a gap in one costs the row
    asked: set[str]  # named by the user, so never left out on a guess
    terms: set[str]  # named in the formula, but for the target
    categorical: set[str]
    factors: set[str]  # declared by the formula's C()
    numeric: set[str]
    operands: set[str]  # on the formula's left beside the target, and no features


@dataclass(frozen=True)
class _Model:
    """A model lists the columns on each side of a regression, with or without a formula."""

    responses: list[str]  # on the left: the target, and any that the response is computed with
    candidates: list[str]  # that may become features
    predictors: list[str]  # on the right, by name or through the dot
    named: list[str]  # on the right by name
    factors: list[str]  # in C(), on either side


def choose(
    config: SetupConfig,
    formula: Formula | None,
    known: list[str],
    record: Record,
    sampled: Sampling,
) -> Choices:
    """Return the user's choices, checked against each other and against the `known` columns."""
    target = names.find(config.target, known)
    features = names.find_all(config.features, known)
    categorical = set(names.find_all(config.categorical, known))
    numeric = set(names.find_all(config.numeric, known))
    ignored = names.find_all(config.ignore, known)

    offered = known if config.features is None else features
    candidates = [name for name in offered if name not in (*ignored, *sampled.used)]
    if formula:
        model = _model_of(formula, target, features, candidates, known)
    else:
        model = _Model([target], candidates, predictors=candidates, named=[], factors=[])

    # A computed response takes the place of one of its columns, and the others may be features.
    # So the target becomes the first column on the left that has no other role. In
    # `I(after - before) ~ before` that is `after`, even if the target was given as `before`.
    spoken_for = {*features, *model.named, *ignored}
    target = next((name for name in model.responses if name not in spoken_for), target)
    if target in spoken_for:
        raise TabMGPError(f"{target!r} is the target; take it out of the features and the ignored")
    _check_against_sampling(target, features, model.named, sampled)

    # The task declares the type of a target that is itself the response.
    factors = set(model.factors)
    if len(model.responses) == 1:
        if config.task == "regression":
            numeric.add(target)
        elif config.task == "classification":
            factors.add(target)
    _refuse_overlap(set(ignored), {*features, *model.named})
    _refuse_overlap(categorical, numeric)

    terms = model.named + [name for name in model.responses if name != target]
    choices = Choices(
        target=target,
        chosen=list(dict.fromkeys([*model.candidates, *terms, target])),
        has_counts=sampled.has_counts,
        needed={*model.predictors, *model.responses},
        asked={target, *features, *terms, *categorical, *numeric},
        terms=set(terms),
        categorical=categorical,
        factors=factors,
        numeric=numeric,
        operands=set(model.responses) - {target, *features, *model.named},
    )
    for name in known:
        if name not in (*choices.chosen, *sampled.used):
            record.leave_out(name, "ignored" if name in ignored else "not among the features")
    if formula and len(choices.chosen) > limits.COLUMNS:
        choices = _only_named_columns(choices, record)
    limits.check_columns(len(choices.chosen))
    return choices


def _model_of(
    formula: Formula, target: str, features: list[str], candidates: list[str], known: list[str]
) -> _Model:
    """Return the columns on each side of the formula. Its dot stands for the `candidates`."""
    left = formula.left(known)
    responses = [target]
    if left:
        responses = names.find_all(left.columns, known)
    if target not in responses:
        raise TabMGPError(f"the formula's left side is not the target {target!r}; make them agree")
    if len(responses) > 1:
        candidates = [name for name in candidates if name not in responses or name in features]

    right = formula.right(known, dot=[name for name in candidates if name != target])
    for factor in right.removed:
        names.find_all(factor.columns, known)  # a misspelt name would remove nothing
    for factor in right.expressions:
        # `cure` is advice on how to write a call that often goes wrong, and most calls have none.
        if not factor.cure:
            continue
        # In relevel(g, b) a level lacks its quotation marks, and so reads as an unknown column.
        for name in factor.columns[1:]:
            if not names.matches(name, known):
                raise formula.fault(unknown("column", name, known), factor.cure)
    predictors = names.find_all(right.variables, known)
    named = names.find_all(right.named, known)
    for factor in right.expressions:
        complaint = factor.lags  # None, unless it reads other rows, as lag(y) and cumsum(y) do
        if complaint and target in factor.columns:
            raise TabMGPError(f"a term uses the target {target!r}, and {complaint}")

    factors = list(right.declared)
    if left:
        factors += left.declared
    return _Model(responses, candidates, predictors, named, factors)


def _check_against_sampling(
    target: str, features: list[str], terms: list[str], sampled: Sampling
) -> None:
    """Refuse a column of the sampling as the target, or as a feature that no term names."""
    if target in sampled.named:
        raise TabMGPError(f"{target!r} is the target; name another column for the sampling")
    for name in features:
        if name in sampled.used and name not in terms:
            raise TabMGPError(
                f"column {name!r} describes the sampling, and is no feature; take it out of the "
                "features, or name it in a formula"
            )


def _refuse_overlap(in_one_role: set[str], in_another: set[str]) -> None:
    in_both = in_one_role & in_another
    if in_both:
        raise TabMGPError(f"column {min(in_both)!r} is named in two ways that conflict; keep one")


def _only_named_columns(choices: Choices, record: Record) -> Choices:
    """Return the choices without the columns that would be there only for the predictive rule."""
    kept = []
    for name in choices.chosen:
        if name in choices.asked or name in choices.needed:
            kept.append(name)
        else:
            record.leave_out(name, "too many columns")
    record.notices.append(
        f"The table has over {limits.COLUMNS} columns, so the predictive rule sees only those "
        "that are named; list others in the features."
    )
    return replace(choices, chosen=kept)
