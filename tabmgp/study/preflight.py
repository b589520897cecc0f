"""Before the long work: does each model load and take its data, where will it run, for how long?"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from tabmgp.rules.pfn.checkpoints import MODELS
from tabmgp.study.plan import Cell
from tabmgp.study.rollouts import RolloutCache
from tabmgp.study.store import Store
from tabmgp.study.unit import Unit

LONG_SECONDS = 300
SLOW = "This model is slow on a CPU"  # how that warning begins


def check(
    cells: Sequence[Cell], waiting: Sequence[Unit], store: Store | None, here: bool = True
) -> Iterator[str]:
    """Lines to show. `here` is false where the work goes to other machines."""
    models = {cell.units[0].model for cell in cells if cell.units}
    for checkpoint in dict.fromkeys(model.checkpoint for model in models if model):
        file = f"{checkpoint.path.name}, SHA-256 {checkpoint.sha256[:12]}"
        yield f"Model: {MODELS[checkpoint.model]} ({file})"

    by_cell: dict[int, list[Unit]] = {}
    for unit in waiting:
        if unit.model:
            by_cell.setdefault(id(unit.config), []).append(unit)
    # Only rollouts need the network; another functional or level on stored ones does not.
    needing = [
        units
        for units in by_cell.values()
        if units[0].acid or units[0].propensity_model or len(units) > 1 or _lacks(units[0], store)
    ]
    for first, *_ in needing:
        assert first.model
        first.model.check(first.data, first.context_steps)
    if store and any(_passes_over(unit, store) for units in needing for unit in units):
        yield (
            "The store has rollouts of this run with the former inputs, and they are not used. "
            "To use them, add model.fingerprint=shared model.inputs=installed."
        )
    if not here:
        return
    if not needing:
        yield "Device: cpu" + (" (no pass of the model is needed)" if any(models) else "")
        return

    from tabmgp.rules.pfn import devices

    yield f"Device: {', '.join(map(str, devices.choose(needing[0][0].config.device)))}"
    if (seconds := _seconds_on_cpu(needing, store)) > LONG_SECONDS:
        coarser = "rollout.passes=3"
        if not all(units[0].schedule.passes for units in needing):
            coarser = "rollout=fast without a refresh"
        yield (
            f"{SLOW}: expect {_duration(seconds)} or more. Quicker: a GPU, "
            f"{coarser}, fewer rollout.draws, or model=mini."
        )


def _passes_over(unit: Unit, store: Store) -> bool:
    former = replace(unit, model=unit.model and unit.model.as_formerly())
    return former.model != unit.model and bool(store.batches(former.rollouts_key))


def _lacks(unit: Unit, store: Store | None) -> int:
    return len(RolloutCache(unit, store).missing(range(unit.model_draws)))


def _seconds_on_cpu(cells: list[list[Unit]], store: Store | None) -> float:
    """One pass is timed; all others are taken to cost the same for each cell of their table."""
    total, rate = 0.0, None
    for first, *rest in cells:
        data = first.data
        if first.context_steps and first.model and first.model.is_slow_on(first.config.device):
            width = len(data.features) + 2
            rate = rate or first.model.seconds_a_row(data, first.config.device) / width
            rows = first.schedule.rows(data.n, first.steps)
            total += rate * width * rows * (_lacks(first, store) + len(rest) * first.model_draws)
    return total


def _duration(seconds: float) -> str:
    for size, unit in ((86400, "days"), (3600, "hours")):
        if seconds >= 2 * size:
            return f"{seconds / size:.0f} {unit}"
    return f"{seconds / 60:.0f} minutes"
