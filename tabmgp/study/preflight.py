"""Before the long work: does each model load and take its data, where will it run, for how long?"""

import time
from collections.abc import Iterator, Sequence
from dataclasses import replace

from tabmgp.store.store import Store
from tabmgp.study.plan import Cell
from tabmgp.study.unit import Unit

LONG_SECONDS = 300
SLOW = "This model is slow on a CPU"  # how that warning begins


def check(
    cells: Sequence[Cell], waiting: Sequence[Unit], store: Store | None, here: bool = True
) -> Iterator[str]:
    """Lines to show. `here` is false where the work goes to other machines."""
    models = [model for cell in cells if cell.units for model in cell.units[0].models]
    yield from dict.fromkeys(f"Model: {model.described}" for model in models)

    by_cell: dict[int, list[Unit]] = {}
    for unit in (unit for unit in waiting if unit.model):
        by_cell.setdefault(id(unit.config), []).append(unit)
    # Another functional or level on stored rollouts does not need the network.
    needing = [
        [first, *rest]
        for first, *rest in by_cell.values()
        if rest or not first.stores_rollouts or first.lacking(store)
    ]
    for first, *_ in needing:
        first.models[0].check_loads(first.data)
    if store and any(_passes_over(unit, store) for units in needing for unit in units):
        yield (
            "The store has rollouts of this run with the former inputs, and they are not used. "
            "To use them, add model.fingerprint=shared model.inputs=installed."
        )
    if not here:
        return
    if not needing:
        yield "Device: cpu" + (" (no pass of the model is needed)" if models else "")
        return

    from tabmgp.models import devices

    yield f"Device: {', '.join(map(str, devices.choose(needing[0][0].config.device)))}"
    if (seconds := _seconds_on_cpu(needing, store)) > LONG_SECONDS:
        coarser = "rollout.passes=3"
        if not all(units[0].settings.schedule.passes for units in needing):
            coarser = "rollout=fast without a refresh"
        yield (
            f"{SLOW}: expect {duration(seconds)} or more. Quicker: a GPU, "
            f"{coarser}, fewer rollout.draws, or model=mini."
        )


def _passes_over(unit: Unit, store: Store) -> bool:
    former = replace(unit, models=(unit.models[0].former(),))
    differs = former.models[0].identity != unit.models[0].identity
    return differs and bool(store.batches(former.address.rollouts))


def _seconds_on_cpu(cells: list[list[Unit]], store: Store | None) -> float:
    """One pass is timed; all others are taken to cost the same for each cell of their table."""
    total, rate = 0.0, None
    for first, *rest in cells:
        if first.context_steps and first.models[0].is_slow_on(first.config.device):
            settings, width = first.settings, len(first.data.features) + 2
            rate = rate or _seconds_a_row(first) / width
            rollouts = len(first.lacking(store)) + len(rest) * settings.model_draws
            total += rate * width * settings.schedule.rows(first.data.n, settings.steps) * rollouts
    return total


def _seconds_a_row(unit: Unit) -> float:
    from tabmgp.models.workers import probe

    with unit.models[0].workers(unit.data, unit.config.device) as rules:
        probe(rules[0], unit.data)
        started = time.perf_counter()
        probe(rules[0], unit.data)
        return (time.perf_counter() - started) / unit.data.n / len(rules)


def duration(seconds: float) -> str:
    """In a unit that suits it, to two digits."""
    for length, name in ((86400, "days"), (3600, "hours"), (60, "minutes")):
        if seconds >= 2 * length:
            return f"{float(f'{seconds / length:.2g}'):g} {name}"
    return f"{float(f'{seconds:.2g}'):g} s"
