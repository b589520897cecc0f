"""Why a run computes what seems to be stored: which file or which key has changed.

Each cell that lacks its first result is compared with the most similar cell of the earlier sweeps
in the same `out` folder whose result is still in the store.
"""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from tabmgp.data.dataset import digest_of_labels
from tabmgp.errors import StoreError, TabMGPError
from tabmgp.fingerprint import reading
from tabmgp.store.store import Store
from tabmgp.study import manifest
from tabmgp.study.acid_spec import AcidSpec
from tabmgp.study.manifest import Entry
from tabmgp.study.plan import Cell
from tabmgp.study.spec import PosteriorSpec

MOST_NAMED = 4  # changes in one line
# No address depends on these keys, or on any of the group `cluster`.
_IDLE_KEYS = {
    "against", "device", "functional", "hours", "level", "method.title", "name", "out", "reps",
    "rollout.batch", "setup.predict", "shards",
}  # fmt: skip


def for_computing_again(
    cells: Sequence[Cell], waiting: Sequence[PosteriorSpec], store: Store
) -> Iterator[str]:
    """Yield a line for each distinct reason. Call it before the sweep's own manifest is written."""
    lacking = {spec.key for spec in waiting}
    cells_to_explain = [cell for cell in cells if cell.specs and cell.specs[0].key in lacking]
    if not cells_to_explain:
        return
    in_use = {cell.specs[0].key for cell in cells if cell.specs}
    stored = [entry for entry in _stored_entries(store) if entry.keys[0] not in in_use]

    methods_by_reason: dict[str, dict[str, None]] = {}
    for cell in cells_to_explain:
        spec = cell.specs[0]
        doubts = list(_doubts(spec))
        yield from doubts
        if doubts:
            continue
        reason = _reason(cell, stored, store)
        if reason:
            methods_by_reason.setdefault(reason, {})[spec.config.method.name] = None
    for reason, methods in methods_by_reason.items():
        yield f"A stored result of method={','.join(methods)} is not used: {reason}."


def _doubts(spec: PosteriorSpec) -> Iterator[str]:
    """Yield a line for each of the spec's objects that is never answered from a store."""
    for named, fingerprint in spec.fingerprints.items():
        if fingerprint.doubt:
            yield (
                f"No stored result is used for {named.path}, since {fingerprint.doubt}. To have "
                f"its results reused, set {named.revision_key}, and change that with each edit."
            )


def _stored_entries(store: Store) -> list[Entry]:
    """Return the cells of earlier sweeps whose first result is stored, the newest first."""
    with_ages: list[tuple[float, Entry]] = []
    for path in store.root.parent.glob("*/sweep.json"):
        try:
            age = -path.stat().st_mtime
            entries = manifest.read(path.parent).entries
        except (OSError, TabMGPError):  # another sweep's fault is no concern of this one
            continue
        for entry in entries:
            if entry.keys and _first_result(entry, store).exists():
                with_ages.append((age, entry))
    return [entry for _, entry in sorted(with_ages, key=lambda pair: pair[0])]


def _first_result(entry: Entry, store: Store) -> Path:
    if entry.is_acid:
        return store.acid_path(entry.keys[0])
    return store.posterior_path(entry.keys[0])


def _reason(cell: Cell, stored: list[Entry], store: Store) -> str | None:
    """Return what sets the cell apart from the most similar stored one, if any is similar."""
    spec = cell.specs[0]
    similar = [entry for entry in stored if _asks_the_same(spec, entry)]
    if not similar:
        return None
    (now,) = manifest.describe([cell], "", None, []).entries
    before = min(similar, key=lambda entry: len(_changes(entry, now)))
    changes = _changes(before, now)
    if not any(change == "seed" or change.startswith("setup.") for change in changes):
        changes += _changes_of_data(spec, before, store)

    if changes:
        reason = f"{_listed(changes)} changed"
    elif now.code and before.code is None:
        reason = "the release that made it could miss an edit of your code"
    elif now.is_acid:
        reason = "the data, or how tabmgp computes it, changed"
    else:
        reason = "this release computes it differently"
    if now.rollouts and now.rollouts[:1] == (before.rollouts or [])[:1]:
        reason += " (its rollouts are used again)"
    return reason


def _asks_the_same(spec: PosteriorSpec, entry: Entry) -> bool:
    """Return whether a user would take the entry for an earlier run of that spec."""
    config = spec.config
    setup = entry.config["setup"]
    return (
        isinstance(spec, AcidSpec) == entry.is_acid
        and config.method.name == entry.config["method"]["name"]
        and config.setup.name == setup["name"]
        and config.setup.path == setup["path"]
    )


def _changes(before: Entry, now: Entry) -> list[str]:
    """Return the keys, the weights and the parts of the user's code in which two cells differ."""
    changes = _changed_keys(before, now)
    if before.checkpoint != now.checkpoint and not {"model", "model.path"} & set(changes):
        path = now.config["model"]["path"]
        changes.append(str(path or "the model's file of weights"))
    for group, parts in (now.code or {}).items():
        names_other_code = {"rule", "loss", "statistic", "covariates", "_target_", "revision"}
        is_told = group in changes or any(f"{group}.{key}" in changes for key in names_other_code)
        if before.code is not None and not is_told:
            changes += reading.changed(before.code.get(group, {}), parts)
    return list(dict.fromkeys(changes))


def _changed_keys(before: Entry, now: Entry) -> list[str]:
    old = before.settings
    new = now.settings
    # Another model or functional brings its own keys, and its name says it all.
    replaced = []
    for group in ("model", "functional"):
        if old[f"{group}.name"] != new[f"{group}.name"]:
            replaced.append(group)
    ignored = {"cluster", *replaced}
    if now.model == "none" and before.model == "none":
        ignored.add("model")
        replaced = [group for group in replaced if group != "model"]
    keys = []
    for key in {**new, **old}:
        group = key.partition(".")[0]
        is_newer = key not in old and not key.endswith(".revision") and _is_declared(now, key)
        if key in _IDLE_KEYS or group in ignored or is_newer:
            continue
        if _as_stored(old.get(key)) != _as_stored(new.get(key)):
            keys.append(key)
    return replaced + keys


def _is_declared(entry: Entry, key: str) -> bool:
    """Return whether a key is one of tabmgp's, which an earlier release may have lacked."""
    group, _, name = key.partition(".")
    return not name or name in entry.config[group]


def _as_stored(value: Any) -> Any:
    return json.loads(json.dumps(value, default=str))


def _changes_of_data(spec: PosteriorSpec, before: Entry, store: Store) -> list[str]:
    """Return what differs between the spec's sample and the stored one, in a phrase."""
    try:
        result = store.ignoring_damage().posterior(before.keys[0], whole=True)
    except StoreError:  # this run does not need that file
        return []
    if result is None or result.sample is None:
        return []
    old = result.sample
    new = spec.sample
    differing = []
    if old.data.digest != new.data.digest:
        differing.append("values")
    old_labels = old.labels
    for name, labels in new.labels.items():
        if digest_of_labels(labels) != digest_of_labels(old_labels[name]):
            differing.append(name)
    if not differing and old.digest != new.digest:  # its weights, its clusters or its offset
        differing.append("values")
    if not differing:
        return []
    table = spec.config.setup.path or f"setup={spec.config.setup.name}"
    return [f"the {differing[0]} of {table}"]


def _listed(names: list[str]) -> str:
    if len(names) > MOST_NAMED:
        names = [*names[: MOST_NAMED - 1], f"{len(names) - MOST_NAMED + 1} more"]
    if len(names) == 1:
        return names[0]
    return f"{', '.join(names[:-1])} and {names[-1]}"
