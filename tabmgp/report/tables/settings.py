"""The main settings of a sweep, and which method has which."""

from tabmgp.models.checkpoints import TITLES
from tabmgp.report.outcome import Outcome
from tabmgp.report.tables.table import Table

NAMES = ("Model", "Seed", "Level", "Draws", "Steps", "Passes", "Refresh", "Tail", "Guard")
_NOTE = (
    "A rollout imagines further rows, one in each step, and gives one draw. A pass is one call of "
    "the model, and refresh is how much the rows may grow between two. The tail stands in for all "
    "later steps. The guard mixes in draws from the data alone. An empty cell does not apply."
)


def table(outcomes: list[Outcome]) -> Table:
    """Return a row for each method, with a column for each setting that any method has."""
    by_method = _by_method(outcomes)
    names = [name for name in NAMES if any(name in taken for taken in by_method.values())]
    rows = []
    for method, taken in by_method.items():
        rows.append([method, *(taken.get(name, "") for name in names)])
    left = 2 if "Model" in names else 1
    notes = [_NOTE] if "Steps" in names else []
    return Table("settings", "Settings", ["Method", *names], [rows], left=left, notes=notes)


def in_words(outcomes: list[Outcome]) -> dict[str, str]:
    """Return each setting's values by its name, and whose they are where the methods differ."""
    by_method = _by_method(outcomes)
    words = {}
    for name in NAMES:
        methods_by_values: dict[str, list[str]] = {}
        for method, taken in by_method.items():
            if name in taken:
                methods_by_values.setdefault(taken[name], []).append(method)
        phrases = list(methods_by_values)
        if len(phrases) > 1:
            phrases = [f"{text} for {' / '.join(of)}" for text, of in methods_by_values.items()]
        if phrases:
            words[name] = "; ".join(phrases)
    return words


def _by_method(outcomes: list[Outcome]) -> dict[str, dict[str, str]]:
    """Return the values that each method takes as text, by its title and the setting's name."""
    values: dict[str, dict[str, set]] = {}
    for outcome in outcomes:
        if outcome.entry.skipped:
            continue
        of_method = values.setdefault(outcome.title, {})
        for name, value in _of_cell(outcome).items():
            of_method.setdefault(name, set()).add(value)

    texts: dict[str, dict[str, str]] = {}
    for method, of_method in values.items():
        texts[method] = {}
        for name, taken in of_method.items():
            texts[method][name] = ", ".join(map(str, sorted(taken)))
    return texts


def _of_cell(outcome: Outcome) -> dict[str, object]:
    """Return those settings that apply to the cell's method."""
    entry = outcome.entry
    values = {"Seed": entry.config["seed"], "Level": entry.config["level"]}
    if entry.model != "none":
        values["Model"] = TITLES.get(entry.model, entry.model)
    rollout = entry.config["rollout"]
    if not rollout["steps"]:
        return values
    for key in ("draws", "steps", "passes", "refresh"):
        if rollout.get(key) is not None:
            values[key.capitalize()] = rollout[key]
    if outcome.done and "passes" not in outcome.done[0].checks:  # it asks no rule in blocks
        values.pop("Passes", None)
    for key in ("tail", "guard"):
        values[key.capitalize()] = "yes" if rollout.get(key) else "no"
    return values
