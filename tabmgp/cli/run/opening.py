"""The words with which a run opens: what will run, over which keys, and how much is to do."""

from tabmgp.report.outcome import Outcome
from tabmgp.report.tables import brief
from tabmgp.study.manifest import Manifest

_MOST_NAMED = 4  # methods, setups or values; more are only counted


def what_runs(sweep: Manifest, total: int, waiting: int) -> str:
    """Return the opening of a sweep of `total` posteriors, of which `waiting` are not stored."""
    counts = f"Posteriors: {total}. Already stored: {total - waiting}. To compute: {waiting}."
    if total == 1:
        return f"{_subject(sweep)} {counts}"
    return f"{_subject(sweep)}\n{counts}"


def _subject(sweep: Manifest) -> str:
    """Return words like `Running BB and HC3 on t3, with setup.n=20,40 and 5 repetitions.`"""
    methods = _listed([entry.look.title for entry in sweep.entries], "methods")
    setups = _listed([Outcome(entry).setup_title for entry in sweep.entries], "setups")
    settings = _swept_keys(sweep)
    reps = max(len(entry.keys) for entry in sweep.entries)
    if len({len(entry.keys) for entry in sweep.entries if entry.keys}) > 1:
        settings.append(f"up to {brief.repetitions(reps)}")
    elif reps > 1:
        settings.append(brief.repetitions(reps))
    if not settings:
        return f"Running {methods} on {setups}."
    return f"Running {methods} on {setups}, with {_joined(settings)}."


def _swept_keys(sweep: Manifest) -> list[str]:
    """Return each key that the sweep varies, with its values."""
    values_by_key: dict[str, dict[str, None]] = {}
    for entry in sweep.entries:
        for key, value in entry.labels.items():
            values_by_key.setdefault(key, {})[str(value)] = None
    models = dict.fromkeys(entry.model for entry in sweep.entries if entry.checkpoint)
    if len(models) > 1:
        values_by_key["model"] = models

    phrases = []
    for key, values in values_by_key.items():
        if len(values) > _MOST_NAMED:
            phrases.append(f"{len(values)} values of {key}")
        else:
            phrases.append(f"{key}={','.join(values)}")
    return phrases


def _listed(names: list[str], plural: str) -> str:
    distinct = list(dict.fromkeys(names))
    if len(distinct) > _MOST_NAMED:
        return f"{len(distinct)} {plural}"
    return _joined(distinct)


def _joined(phrases: list[str]) -> str:
    if len(phrases) == 1:
        return phrases[0]
    return f"{', '.join(phrases[:-1])} and {phrases[-1]}"
