"""The note under a table or a figure, which keeps the facts that its numbers depend on."""

from collections.abc import Mapping

from tabmgp.report.publication import caveats, facts
from tabmgp.report.publication.estimates import Estimates
from tabmgp.report.publication.facts import Origin
from tabmgp.report.publication.fit import Fit
from tabmgp.report.publication.labels import Labels


def sentences(
    fit: Fit, estimates: Estimates, labels: Labels, explains_empty_rows: bool = True
) -> list[str]:
    """Return the note of a table of those estimates."""
    note = [what_is_shown(fit, estimates), *_quantities(estimates), *estimates.remarks]
    if explains_empty_rows and any(row.interval.is_empty for row in estimates.rows):
        note.append("An empty row is not estimable from these data.")
    note.append(_capitalised(facts.what_was_fitted(fit, labels)) + ".")
    note += _rows(fit, labels)
    note += origin_of(fit, estimates)
    unseen = facts.seen_by_the_model_only(fit, labels)
    if unseen and not estimates.scale.forecast_by:  # which says for itself what its rule saw
        note.append(f"Seen by the predictive rule, but in no term: {facts.listed(unseen)}.")
    note += [f"Warning: {caveat}" for caveat in caveats.of_estimates(fit, estimates, labels)]
    return note


def of_several(notes: Mapping[str, list[str]]) -> str:
    """Return one note for several fits: what holds for all, and then the rest under their names."""
    first, *others = notes.values()
    shared = [sentence for sentence in first if all(sentence in note for note in others)]
    parts = list(shared)
    for name, note in notes.items():
        own = [sentence for sentence in note if sentence not in shared]
        if own:
            parts.append(f"[{name}] {' '.join(own)}")
    return " ".join(parts)


def what_is_shown(fit: Fit, estimates: Estimates) -> str:
    """Return the sentence that names the numbers and their level."""
    if estimates.scale.is_set:
        return f"Prediction sets for new cases: {estimates.intervals}s, with their probabilities."
    if estimates.scale.forecast_by:
        return f"Predictive medians for new cases, with {estimates.intervals}s."
    if facts.is_classical(fit):
        return f"Estimates with {estimates.intervals}s."
    return f"Posterior medians with equal-tailed {estimates.intervals}s."


def _quantities(estimates: Estimates) -> list[str]:
    scales = [scale for scale in (estimates.scale, estimates.ratio_scale) if scale]
    named = [f"the {scale.quantity}" for scale in scales if scale.is_named]
    if not named:
        return []
    return [f"A row gives {', and '.join(named)}."]


def _rows(fit: Fit, labels: Labels) -> list[str]:
    counts = facts.rows(fit)
    if counts is None:
        return []
    used = f"{counts.used:,} rows"
    if counts.left_out:
        used = f"{counts.used:,} of {counts.read:,} rows"
    if counts.cases is not None:
        used += f", which count {counts.cases:,} cases"
    if facts.clusters(fit, labels):
        used += f", in {facts.clusters(fit, labels)}"
    note = [f"Fitted to {used}."]
    if facts.imputations(fit):
        note.append(f"Those are the rows of each of {facts.imputations(fit)}.")
    if counts.left_out:
        note.append(f"Left out: {facts.why_left_out(fit, labels)}.")
    if facts.weights(fit, labels):
        note.append(f"Sampling weights: {facts.weights(fit, labels)}.")
    return note


def origin_of(fit: Fit, estimates: Estimates) -> list[str]:
    """Return the sentences that say what gave those estimates."""
    if estimates.scale.forecast_by:
        return [f"From {estimates.scale.forecast_by}."]
    return method(fit)


def method(fit: Fit) -> list[str]:
    """Return the sentences that name the method, and any model that ran."""
    result = fit.result
    origin = facts.origin(fit)
    model = facts.model(fit)
    with_model = f", with {model}" if model else ""
    if origin is Origin.DATA_ONLY:
        return [f"All draws come from the data alone, by {facts.data_only_method(fit)}."]
    if origin is Origin.CLASH:
        return [
            f"All draws come from the data alone, by {facts.data_only_method(fit)}.",
            f"That is because they clashed with those of {result.about['title']}{with_model}.",
        ]
    if origin is Origin.OTHER:
        return [f"By {facts.other_method(fit)}{with_model}."]

    title = result.about["title"]
    if result.about["method"] != "tabmgp":
        title = f"the martingale posterior “{title}”"
    note = [f"By {title}{with_model}."]
    if origin is Origin.ONE_STEP:
        note.append("The draws weigh cross-fitted, doubly robust scores.")
    if result.data_only is not None:
        count = result.data_only.sum()
        note.append(f"Of {len(result.draws):,} draws, {count:,} come from the data alone.")
    return note


def _capitalised(phrase: str) -> str:
    return phrase[:1].upper() + phrase[1:]
