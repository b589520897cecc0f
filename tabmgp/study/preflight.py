"""The checks before the long work: that each model loads, where it will run, and for how long."""

from collections.abc import Callable, Iterator, Sequence

from tabmgp import collector
from tabmgp.engine.resampler import Resampler
from tabmgp.engine.shortcuts.schedule import pass_rows
from tabmgp.engine.time_estimate import QUIET_SECONDS, duration
from tabmgp.evaluation import verdict
from tabmgp.methods.base import Estimator, Method
from tabmgp.models.checkpoints import TITLES
from tabmgp.notices import Kind, Notice, kind_of
from tabmgp.store.store import Store
from tabmgp.study import reasons
from tabmgp.study.plan import Cell
from tabmgp.study.spec import PosteriorSpec

LONG_SECONDS = 300  # from here on, the user is told how to be quicker
LARGE = 10_000  # rows times columns of a table, from which even a small model is timed
SHARED_PASSES = 8  # the first pass costs about as much as so many of one rollout's

Repetitions = list[PosteriorSpec]  # those of one cell that are still to be computed


def check(
    cells: Sequence[Cell], waiting: Sequence[PosteriorSpec], store: Store | None, here: bool = True
) -> Iterator[str]:
    """Yield the lines to show before the `waiting` specs run. Raise if a model does not load.

    `here` is false where the work goes to other machines, whose devices cannot be seen.
    """
    yield from dict.fromkeys(_about_models(cells))
    yield from _about_too_few_draws(cells)
    yield from about_short_rollouts(cells)
    if store:
        yield from reasons.for_computing_again(cells, waiting, store)

    work = _needing_the_model(waiting, store)
    with collector.paused():  # torch is imported here, or else below
        for first, *_ in work:
            first.models[0].check_loads(first.data)
    if not here:
        return
    if work:
        yield _about_devices(work[0][0].config.device)
        yield from _about_time(work, store)
    else:
        yield Notice(Kind.DETAIL, "Device: cpu (no pass of a model is needed)")


def _about_models(cells: Sequence[Cell]) -> Iterator[str]:
    """Yield a line for each cell's model. The bundled model's file and hash are a detail."""
    for cell in cells:
        if not cell.specs:
            continue
        has_fallen_back = any(kind_of(notice) is Kind.FALLBACK for notice in cell.notices)
        for model in cell.specs[0].models:
            if not model.model.is_bundled:
                yield f"Model: {model.described}"
                continue
            yield Notice(Kind.DETAIL, f"Model: {model.described}")
            if not has_fallen_back:  # that notice has named the model already
                yield f"Model: {TITLES[model.name]}"


def _about_too_few_draws(cells: Sequence[Cell]) -> Iterator[str]:
    """Yield a line for each number of draws that will not give an interval at its level."""
    cases = set()
    for cell in cells:
        if not cell.specs or "acid" in cell.request.shows:
            continue
        spec = cell.specs[0]
        level = cell.request.config.level
        if spec.settings.draws < verdict.draws_needed(level) and _has_only_its_draws(spec):
            cases.add((spec.settings.draws, level))
    for draws, level in sorted(cases):
        yield verdict.too_few_draws_warning(draws, level)


def _has_only_its_draws(spec: PosteriorSpec) -> bool:
    """Return whether its intervals are sure to be plain quantiles of its own draws.

    A closed form or many cheap draws may give the ends instead. Where only the work shows which,
    this is false, and the report warns afterwards if need be.
    """
    settings = spec.settings
    method = spec.method
    if settings.guard or spec.sample.units.imputation is not None:
        return False
    if method.choose_estimator(spec.functional()) is Estimator.ROLLOUTS:
        lacks_cheap_draws = settings.in_blocks and not settings.has_control_variates
        return lacks_cheap_draws or not settings.variance_reduction
    # A user's method that defines only `draw` has nothing else.
    return type(method).run is Method.run and type(method).posterior is Method.posterior


def about_short_rollouts(cells: Sequence[Cell]) -> Iterator[str]:
    """Yield a line for each method whose rollouts will leave out over a third of the variance."""
    by_method: dict[str, list[PosteriorSpec]] = {}
    for cell in cells:
        if not cell.specs or "acid" in cell.request.shows:  # those terms have no variance
            continue
        spec = cell.specs[0]
        if verdict.is_short(spec.data.n, spec.settings.steps, spec.settings.tail):
            by_method.setdefault(spec.config.method.name, []).append(spec)
    for name, specs in by_method.items():
        worst = max(specs, key=_share_left_out)
        yield Notice(Kind.SHORT_ROLLOUTS, _short_rollouts_in_words(name, worst, len(specs)))


def _share_left_out(spec: PosteriorSpec) -> float:
    """Return the share of the variance that rollouts without a tail do not reach, which is n/N."""
    return spec.data.n / (spec.data.n + spec.settings.steps)


def _short_rollouts_in_words(method: str, worst: PosteriorSpec, cells: int) -> str:
    n = worst.data.n
    share = f"{_share_left_out(worst):.0%}"
    amount = f"{share} of the variance"
    if cells > 1:
        amount = f"over a third of the variance in {cells} cells, and {share} at worst"
    cure = f"Raise rollout.steps to {2 * n} or more, since this method has no tail here."
    if isinstance(worst.method, Resampler) and worst.method.has_paths(worst.sample.data):
        cure = "Set rollout.tail=true (in Python, tail=True), or raise rollout.steps."
    return (
        f"Without a tail, method={method} will leave out {amount} ({worst.settings.steps} steps "
        f"from n = {n}), so its intervals will be too narrow. {cure}"
    )


def _needing_the_model(waiting: Sequence[PosteriorSpec], store: Store | None) -> list[Repetitions]:
    """Return the waiting repetitions of each cell that may have to run its model."""
    by_cell: dict[int, Repetitions] = {}
    for spec in waiting:
        if spec.model:
            by_cell.setdefault(id(spec.config), []).append(spec)
    work = []
    for repetitions in by_cell.values():
        first = repetitions[0]
        # Another functional or level on stored rollouts does not need the network.
        asks_the_rule = getattr(first.functional(), "asks_the_rule", False)
        only_fits = first.stores_rollouts and not asks_the_rule
        if len(repetitions) == 1 and only_fits and not first.lacking(store):
            continue
        work.append(repetitions)
    return work


def _about_devices(device: str) -> str:
    with collector.paused():
        from tabmgp.models import devices

    return f"Device: {', '.join(map(str, devices.choose(device)))}"


def _about_time(work: list[Repetitions], store: Store | None) -> Iterator[str]:
    """Yield a line if the model's passes will keep the user waiting."""
    seconds = _seconds_on_cpu(work, store)
    if seconds > LONG_SECONDS:
        yield Notice(
            Kind.SLOW_MODEL,
            f"This model is slow on a CPU: expect {duration(seconds)} or more. "
            f"Quicker: {_quicker_ways(work)}.",
        )
    elif seconds > QUIET_SECONDS / 2:  # since the fits follow, and perhaps more rollouts
        yield Notice(Kind.TIME_ESTIMATE, f"The model will take {duration(seconds)} or more.")


def _quicker_ways(work: list[Repetitions]) -> str:
    specs = [repetitions[0] for repetitions in work]
    fewer_passes = "rollout.passes=3"
    if not all(spec.settings.schedule.passes for spec in specs):
        fewer_passes = "rollout=fast without a refresh"
    smaller = "fewer rows"
    if any(spec.models[0].is_slow_on(spec.config.device) for spec in specs):
        smaller = "model=mini"
    return f"a GPU, {fewer_passes}, fewer rollout.draws, or {smaller}"


def _seconds_on_cpu(work: list[Repetitions], store: Store | None) -> float:
    """Return the least time that the model's passes take, or 0 if they do not run on a CPU.

    One model is timed on one table. All others are taken to cost the same for each row and column.
    """
    seconds = 0.0
    seconds_a_row = None
    timed_width = 1
    for repetitions in work:
        first = repetitions[0]
        if not _is_worth_timing(first):
            continue
        if seconds_a_row is None:
            seconds_a_row = first.models[0].seconds_a_row(first.data, first.config.device)
            timed_width = _width(first)
        if seconds_a_row is not None:
            seconds += _seconds_of(repetitions, store, seconds_a_row) * _width(first) / timed_width
    return seconds


def _width(spec: PosteriorSpec) -> int:
    """Return about how many columns the network sees: the features, y, and one that it adds."""
    return len(spec.data.features) + 2


def _is_worth_timing(spec: PosteriorSpec) -> bool:
    if not spec.context_steps:
        return False
    return spec.models[0].is_slow_on(spec.config.device) or spec.data.n * _width(spec) > LARGE


def _seconds_of(
    repetitions: Repetitions, store: Store | None, seconds_a_row: Callable[[int], float]
) -> float:
    """Return the time of one cell's passes. `seconds_a_row` takes the rows of a context."""
    first = repetitions[0]
    settings = first.settings
    n = first.data.n
    # Adaptive stopping makes at least its first group of rollouts.
    fewest = settings.model_draws if settings.full else settings.first_full
    rollouts = sum(draw < fewest for draw in first.lacking(store))
    rollouts += (len(repetitions) - 1) * fewest  # the store is not searched for the others'

    pass_seconds = []
    for start, stop in settings.schedule.blocks(n, settings.steps):
        pass_seconds.append(seconds_a_row(n + start) * pass_rows(n, start, stop))
    if settings.few_passes and rollouts:  # the first pass is shared, and made by one worker
        shared = pass_seconds[0] * SHARED_PASSES * len(repetitions)
        return shared + sum(pass_seconds[1:]) * rollouts
    return sum(pass_seconds) * rollouts
