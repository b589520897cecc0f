"""Before the long work: does each model load and take its data, where will it run, for how long?"""

from collections.abc import Iterator, Sequence

from tabmgp import collector
from tabmgp.engine.shortcuts.schedule import pass_rows
from tabmgp.engine.time_estimate import QUIET_SECONDS, duration
from tabmgp.notices import Kind, Notice
from tabmgp.store.store import Store
from tabmgp.study import reasons
from tabmgp.study.plan import Cell
from tabmgp.study.spec import PosteriorSpec

LONG_SECONDS = 300
LARGE = 10_000  # cells of a table, from which even a small model is timed
SHARED_PASSES = 8  # the first pass costs about as much as so many of one rollout's


def check(
    cells: Sequence[Cell], waiting: Sequence[PosteriorSpec], store: Store | None, here: bool = True
) -> Iterator[str]:
    """Lines to show. `here` is false where the work goes to other machines."""
    models = [model for cell in cells if cell.specs for model in cell.specs[0].models]
    yield from dict.fromkeys(f"Model: {model.described}" for model in models)
    if store:
        yield from reasons.for_computing_again(cells, waiting, store)

    by_cell: dict[int, list[PosteriorSpec]] = {}
    for spec in (spec for spec in waiting if spec.model):
        by_cell.setdefault(id(spec.config), []).append(spec)
    # Another functional or level on stored rollouts does not need the network.
    needing = [
        [first, *rest]
        for first, *rest in by_cell.values()
        if rest or not first.stores_rollouts or first.lacking(store)
    ]
    with collector.paused():  # torch is imported here, or else below
        for first, *_ in needing:
            first.models[0].check_loads(first.data)
    if not here:
        return
    if not needing:
        yield "Device: cpu" + (" (no pass of the model is needed)" if models else "")
        return

    with collector.paused():
        from tabmgp.models import devices

    yield f"Device: {', '.join(map(str, devices.choose(needing[0][0].config.device)))}"
    if (seconds := _seconds_on_cpu(needing, store)) > LONG_SECONDS:
        coarser = "rollout.passes=3"
        if not all(specs[0].settings.schedule.passes for specs in needing):
            coarser = "rollout=fast without a refresh"
        is_large = any(first.models[0].is_slow_on(first.config.device) for first, *_ in needing)
        yield Notice(
            Kind.SLOW_MODEL,
            f"This model is slow on a CPU: expect {duration(seconds)} or more. Quicker: a GPU, "
            f"{coarser}, fewer rollout.draws, {'or model=mini' if is_large else 'or fewer rows'}.",
        )
    elif seconds > QUIET_SECONDS / 2:  # since the fits follow, and perhaps more rollouts
        yield Notice(Kind.TIME_ESTIMATE, f"The model will take {duration(seconds)} or more.")


def _seconds_on_cpu(cells: list[list[PosteriorSpec]], store: Store | None) -> float:
    """At the least. One model is timed; all others are taken to cost the same for each cell."""
    total, rate, timed_width = 0.0, None, 1
    for first, *rest in cells:
        model, data, settings = first.models[0], first.data, first.settings
        width, device = len(data.features) + 2, first.config.device
        if not (first.context_steps and (model.is_slow_on(device) or data.n * width > LARGE)):
            continue
        if rate is None:
            rate, timed_width = model.seconds_a_row(data, device), width
        if rate is None:
            continue
        least = settings.model_draws if settings.full else settings.first_full
        rollouts = sum(draw < least for draw in first.lacking(store)) + len(rest) * least
        blocks = settings.schedule.blocks(data.n, settings.steps)
        each = [rate(data.n + start) * pass_rows(data.n, start, stop) for start, stop in blocks]
        if settings.few_passes and rollouts:  # the first pass is shared, and made by one worker
            total += each.pop(0) * SHARED_PASSES * (1 + len(rest)) * width / timed_width
        total += sum(each) * rollouts * width / timed_width
    return total
