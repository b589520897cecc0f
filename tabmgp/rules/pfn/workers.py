"""A model's rule on each device, once that device and its precision have been checked."""

import warnings
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING

import numpy as np
import torch

from tabmgp.data.dataset import Data
from tabmgp.errors import TabMGPError, TabMGPWarning, one_line
from tabmgp.rules.pfn import bundled, devices
from tabmgp.rules.pfn.ensemble import Ensemble
from tabmgp.rules.pfn.estimator import EstimatorRule
from tabmgp.rules.pfn.network import Network
from tabmgp.rules.pfn.rule import MemberRule
from tabmgp.rules.protocol import Context, Rule, members

if TYPE_CHECKING:
    from tabmgp.rules.pfn.model import Model

# Limits on the mean total variation from the predictive in float32, or from that on the CPU.
MOVED = 0.02  # of bfloat16
WRONG = 0.005  # of an accelerator: float32 leaves about 1e-5
WRONG_ESTIMATOR = 0.1  # tabpfn's column embeddings and fingerprints may differ between devices

_checked: set[tuple[str, torch.device]] = set()  # each checkpoint's hash, where it has been right


class Workers(list[Rule]):
    """Rules that may run side by side, a thread each, with where and how they really compute."""

    def __init__(self, rules: Iterable[Rule], places: list[torch.device], dtype: torch.dtype):
        super().__init__(rules)
        self.places = places
        self.reentrant = isinstance(self[0], MemberRule)  # an estimator holds its context
        self.device = ", ".join(dict.fromkeys(map(devices.name_of, places)))
        self.precision = str(dtype).removeprefix("torch.")


def build(model: "Model", data: Data, device: str) -> Workers:
    """A rule for each device that `device` names and that gives the CPU's answer."""
    if notice := devices.idle_gpu(device):
        warnings.warn(notice, TabMGPWarning, stacklevel=1)
    if model.checkpoint.model == "tabicl":
        from tabmgp.rules.pfn.icl import TabICLRule

        return _alone(lambda place: TabICLRule(model, data, str(place)), model, data, device)

    ensemble = ensemble_of(model, data)
    transformer = ensemble.transformer
    if transformer is None:
        from tabmgp.rules.pfn import library

        def plain(place: torch.device) -> Rule:
            path, where = model.checkpoint.path, str(place)
            kind = model.fingerprint
            made = library.estimator(path, data, model.members, model.temperature, where, kind)
            return library.fingerprints(kind)(EstimatorRule(library.kept_loaded(made, data)))

        return _alone(plain, model, data, device)

    def rule(place: torch.device, dtype: torch.dtype = torch.float32) -> Rule:
        network, blind = Network(transformer, place, dtype), bool(model.blind)
        return MemberRule(ensemble, network, data, model.temperature, model.batched, blind)

    places, dtype = _trusted(rule, model, data, device, WRONG), torch.float32
    if model.bfloat16 and all(map(devices.has_bfloat16, places)):
        full, half = (probe(rule(places[0], kind), data) for kind in (dtype, torch.bfloat16))
        if _distance(full, half) < MOVED:
            dtype = torch.bfloat16
    return Workers([rule(place, dtype) for place in places], places, dtype)


def ensemble_of(model: "Model", data: Data) -> Ensemble:
    """That of a checkpoint which tabpfn loads. Raises if it cannot be blind and should be."""
    if model.checkpoint.model == "mini" and model.batched:
        return bundled.ensemble(model.checkpoint.path, data, model.members)
    from tabmgp.rules.pfn import library

    path, paper = model.checkpoint.path, model.inputs == "paper"
    ensemble = library.Ensemble(path, data, model.members, model.fingerprint, paper)
    if model.blind and ensemble.transformer is None:
        raise TabMGPError(
            f"{model.checkpoint.path.name} runs through tabpfn's estimators here, which take no "
            "table without features; leave out model.blind"
        )
    return ensemble


def probe(rule: Rule, data: Data, asked: Iterable[int] = (0,)) -> np.ndarray:
    """Those members' probabilities [members, rows, bins or classes] at the first observed rows."""
    member = np.array(list(asked))
    rows = np.tile(np.arange(data.n), (len(member), 1))
    predictive = rule(Context(data, rows, data.y[rows], member), rows[:, :32])
    return np.asarray(getattr(predictive, "probabilities", predictive))


def _alone(
    rule: Callable[[torch.device], Rule], model: "Model", data: Data, device: str
) -> Workers:
    """A library's own estimator takes one device and one thread."""
    place = _trusted(rule, model, data, device, WRONG_ESTIMATOR, most=1)[0]
    return Workers([rule(place)], [place], torch.float32)


def _trusted(
    rule: Callable[[torch.device], Rule],
    model: "Model",
    data: Data,
    device: str,
    limit: float,
    most: int | None = None,
) -> list[torch.device]:
    """`auto` leaves out a device that fails, with a warning; one that was named is an error."""
    while True:
        places = devices.choose(device)[:most]
        for place in places:
            if place == devices.CPU or (model.checkpoint.sha256, place) in _checked:
                continue
            if fault := _fault(rule, place, data, limit):
                break
            _checked.add((model.checkpoint.sha256, place))
        else:
            return places
        cause = devices.wrong_build() if place.type == "cuda" else None
        if device != "auto":
            cure = cause or "update torch or its driver, or use device=cpu"
            raise TabMGPError(f"{place} {fault}; {cure}")
        devices.faulty.add(place)
        instead = ", ".join(map(str, devices.choose(device)[:most]))
        notice = f"{place} {fault}, so the model runs on {instead}. {cause or ''}"
        warnings.warn(notice.strip(), TabMGPWarning, stacklevel=1)


def _fault(
    rule: Callable[[torch.device], Rule], place: torch.device, data: Data, limit: float
) -> str | None:
    """All members at once, since kernels have failed on batches alone; the CPU redoes the last."""
    on_cpu = rule(devices.CPU)
    count = members(on_cpu)
    wanted = probe(on_cpu, data, [count - 1])
    try:
        found = probe(rule(place), data, range(count))[-1:]
    except RuntimeError as error:
        return f"cannot run the model ({one_line(error)})"
    if not (distance := _distance(found, wanted)) < limit:
        return f"does not give the CPU's predictive (they are {distance:.2g} apart)"
    return None


def _distance(one: np.ndarray, other: np.ndarray) -> float:
    return float(np.abs(one - other).sum(2).mean() / 2)
