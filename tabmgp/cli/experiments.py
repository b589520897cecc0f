"""A sweep's grid: the experiment's, with the user's overrides in place of its own values."""

import hashlib
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from importlib import resources
from typing import Any

from omegaconf import OmegaConf

from tabmgp.cli import overrides
from tabmgp.errors import TabMGPError
from tabmgp.study.plan import Request

WHERE = ("out", "name", "cluster", "shards", "device", "rollout.batch")  # these move no result
_OWN_TABLE = {key for key in overrides.TEXT if key.startswith("setup.")}


@dataclass
class Sweep:
    requests: list[Request]
    name: str
    experiment: str | None
    departures: list[str]  # from the paper's settings, in an experiment of the paper's


def expand(arguments: list[str]) -> Sweep:
    given = overrides.parse(arguments)
    for key, values in given.items():
        if len(values) != 1 and (key == "experiment" or _is_where(key) or not values):
            raise TabMGPError(f"{key} has {len(values)} values; give it one")
    experiment: str | None = given.pop("experiment", ["none"])[0]
    if experiment == "none":
        experiment = None
    parts = list(_parts(experiment)) if experiment else [{"grid": {}}]

    compose, requests, departures = overrides.Composer(), dict[str, Request](), {}
    for part in parts:
        grid = part["grid"] | given
        varied = [
            k for k, v in grid.items() if len(v) > 1 and k not in ("setup", "method", "model")
        ]
        for chosen in itertools.product(*grid.values()):
            point = dict(zip(grid, chosen, strict=True))
            config, shows = compose(point), part.get("shows", ["tables"])
            labels = {key: _label(point[key], config.get(key)) for key in varied}
            if config.setup.kind != "csv" and (stray := sorted(_OWN_TABLE & set(point))):
                raise TabMGPError(f"{stray[0]} is for your own table; add setup=csv")
            unpublished = any(key.startswith("setup.") for key in point)
            fresh = Request(config, labels, [], as_published=not unpublished)
            request = requests.setdefault(repr((config, labels, "acid" in shows)), fresh)
            request.shows += [show for show in shows if show not in request.shows]
        for key, value in given.items() if part.get("paper") else ():
            if (
                not _is_where(key)
                and key not in ("setup", "method")
                and value != part["grid"].get(key)
            ):
                departures[key] = f"{key}={','.join(value)}"

    name = given.get("name", [experiment or _name(given)])[0]
    if name in ("", ".", "..", "store") or re.search(r"[/\\\0]", name) or len(name.encode()) > 200:
        raise TabMGPError(f"name is {name!r}; choose a plain folder name other than 'store'")
    return Sweep(list(requests.values()), name, experiment, list(departures.values()))


def _label(text: str, value: Any) -> Any:
    return value if isinstance(value, int | float) else text


def _is_where(key: str) -> bool:
    return key in WHERE or key.startswith("cluster.")


def _parts(name: str) -> Iterator[dict[str, Any]]:
    folder = resources.files("tabmgp.conf")
    lists, own = (
        OmegaConf.create((folder / path).read_text(encoding="utf-8"))
        for path in ("lists.yaml", f"experiment/{name}.yaml")
    )
    merged: Any = OmegaConf.to_container(OmegaConf.merge(lists, {"own": own}), resolve=True)
    part = merged["own"]
    for included in part.get("include", []):
        yield from _parts(included)
    if "grid" in part:
        grid = (merged["paper"] if part.get("paper") else {}) | part["grid"]
        yield part | {"grid": {key: list(_flat(value)) for key, value in grid.items()}}


def _flat(value: Any) -> Iterator[str]:
    if isinstance(value, list):
        for item in value:
            yield from _flat(item)
    else:
        yield str(value)


def _name(given: dict[str, list[str]]) -> str:
    """Readable, safe as a folder's name, and different for different overrides."""
    first = {"setup": ["concrete"], "method": ["tabmgp"]}
    kept = first | {key: given[key] for key in sorted(given) if not _is_where(key)}
    words = [("" if key in first else f"{key}-") + "+".join(values) for key, values in kept.items()]
    full = "_".join(words)
    if re.fullmatch(r"[\w.+-]{1,80}", full, re.ASCII):
        return full
    short = re.sub(
        r"[^\w.+-]+", "-", "_".join([*words[:2], *given.get("setup.target", [])]), flags=re.ASCII
    )
    return f"{short[:50]}_{hashlib.sha256(full.encode(errors='replace')).hexdigest()[:8]}"
