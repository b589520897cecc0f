"""What a user should know before a long sweep: does it run rightly here, and for how long?"""

import time
from collections.abc import Sequence

import numpy as np

from tabmgp import plugins
from tabmgp.cli import entry, terminal
from tabmgp.cli.check import budget, cost, missing, needs
from tabmgp.cli.hydra.experiments import Sweep
from tabmgp.cli.launch import slurm
from tabmgp.engine.time_estimate import duration
from tabmgp.errors import TabMGPError
from tabmgp.models.checkpoints import TITLES
from tabmgp.notices import Kind, Notice
from tabmgp.report import writing
from tabmgp.report.tables.table import Table
from tabmgp.store.store import Store
from tabmgp.study import compute, manifest, preflight, reasons, sweep
from tabmgp.study.plan import Cell, Request, plan
from tabmgp.study.spec import PosteriorSpec

SECONDS = 30  # after this long, no kind of work is timed at a further size
FAST_SHARE = 1 / 3  # of that time, for the work under rollout=fast


def run(asked: Sweep) -> int:
    """Print the checks and the projection, and return the exit status. Nothing is written."""
    notices = terminal.Notices()
    with entry.warnings_to(notices.say), plugins.errors_located():
        return _run(asked, notices)


def _run(asked: Sweep, notices: terminal.Notices) -> int:
    config = asked.requests[0].config
    launcher = asked.command.launcher(config.cluster)
    store = Store(asked.folder.parent, lambda line: terminal.say(line, "yellow"), set_aside=False)
    present = missing.with_their_files(asked.requests)
    fast_requests = [budget.with_fast_rollouts(request) for request in present]  # a plan edits them
    cells = []
    if present:
        cells = _planned(present, store)
    if len(present) < len(asked.requests):
        return entry.BAD_INPUT
    if config.against:
        writing.check(manifest.describe(cells, "", None, []), None, config.against)
    notices.say(asked.notices)
    keys: set[str] = set()
    for cell in cells:
        notices.say(cell.notices)
        keys.update(spec.key for spec in cell.specs)
    notices.say(preflight.about_short_rollouts(cells))
    waiting = sweep.to_compute(cells, store)
    first_specs = [cell.specs[0] for cell in cells if cell.specs]

    started = time.perf_counter()
    if not _models_agree(first_specs, notices):
        return entry.INCOMPLETE
    terminal.say(
        f"\nPosteriors: {len(keys)}. Already stored: {len(keys) - len(waiting)}. "
        f"To compute: {len(waiting)}."
    )
    notices.say(reasons.for_computing_again(cells, waiting, store))
    workloads = cost.workloads(first_specs)
    try:
        cost.measure(workloads, SECONDS - (time.perf_counter() - started))
        fast = None
        if any(_could_be_fast(spec) for spec in waiting):
            fast = _fast_projection(fast_requests, workloads, store)
    except TabMGPError:
        raise
    except Exception as error:
        terminal.say(f"A trial of the work failed: {plugins.describe(error)}", "red")
        return entry.INCOMPLETE

    shards = sweep.named(slurm.split(waiting, config), cells)
    projection = cost.project(workloads, shards, store)
    terminal.table(_projection(workloads))
    if shards:
        on_slurm = launcher == "slurm"
        user_settings = asked.command.launcher_settings if on_slurm else {}
        notices.say(needs.lines(shards, projection.by_shard, config, user_settings, on_slurm))
        notices.say(needs.disk(sum(workload.disk for workload in workloads), store.root))
        most_reps = max(len(cell.specs) for cell in cells)
        for line in budget.lines(projection, fast, config, most_reps):
            terminal.say(line)
    return 0


def _could_be_fast(spec: PosteriorSpec) -> bool:
    """Return whether the spec's rollouts are exact, and need not be."""
    return spec.settings.in_blocks and spec.settings.schedule.exact and not spec.covariates


def _planned(requests: list[Request], store: Store) -> list[Cell]:
    """Return the requests' cells, for counting their work."""
    # Drawing every sample takes long, and tells only which results are stored.
    return compute.one_blas_thread(plan)(requests, alike=not store.root.exists())


def _fast_projection(
    requests: list[Request], timed: Sequence[cost.Workload], store: Store
) -> cost.Projection:
    """Return the cost of the fast requests. Work like that of a `timed` one is not timed again."""
    cells = _planned(requests, store)
    workloads = cost.workloads([cell.specs[0] for cell in cells if cell.specs])
    timings = {workload.likeness: workload.timings for workload in timed}
    for workload in workloads:
        workload.timings = timings.get(workload.likeness, [])
    untimed = [workload for workload in workloads if not workload.timings]
    cost.measure(untimed, SECONDS * FAST_SHARE)
    shards = sweep.split(sweep.to_compute(cells, store), requests[0].config.shards)
    return cost.project(workloads, shards, store)


def _models_agree(specs: Sequence[PosteriorSpec], notices: terminal.Notices) -> bool:
    """Try each checkpoint on each device, with the smallest table that it will see."""
    tried: dict[tuple, PosteriorSpec] = {}
    for spec in sorted(specs, key=cost.size):
        if spec.model:
            spec.model.check_loads(spec.data)
            tried.setdefault((spec.model.described, spec.config.device), spec)
    if not tried:
        terminal.say("Device: cpu (no method here runs a model)")
    verdicts = [_agrees(spec, notices) for spec in tried.values()]  # a failure stops no other
    return all(verdicts)


def _agrees(spec: PosteriorSpec, notices: terminal.Notices) -> bool:
    """Describe the model, and return whether its predictive agrees with each reference."""
    from tabmgp.models import devices

    model = spec.models[0]
    device = spec.config.device
    terminal.say(f"\nModel: {TITLES.get(model.name, model.name)}")
    if model.path:
        terminal.say(f"Weights: {model.path}, SHA-256 {model.sha256}")
    with model.workers(spec.data, device) as rules:
        places = getattr(rules, "places", devices.choose(device)[:1])
        terminal.say(f"Device: {', '.join(map(devices.describe, places))}, in {rules.precision}")
    gaps = model.gaps(spec.data, device)
    if not gaps:
        terminal.say("Predictive: from the model's own library, so there is nothing to compare.")
    for reference, scale, gap, allowed in gaps:
        finding = f"the largest gap in {scale} is {gap:.2g}, and {allowed:g} is allowed"
        if not gap < allowed:  # so that NaN fails too
            cure = "do not use results from these weights on this device; try device=cpu"
            text = f"our predictive is not {reference}: {finding}. So {cure}."
            notices.say([Notice(Kind.WARNING, text)])
            return False
        terminal.say(f"Predictive: agrees with {reference}; {finding}.")
    return True


def _projection(workloads: Sequence[cost.Workload]) -> Table:
    """Return the table of costs, with a row for each workload."""
    header = ["work", "posteriors to compute", "seconds a rollout", "projected", "disk"]
    rows = []
    may_stop_early = False
    for workload in workloads:
        rollout_seconds = np.mean([workload.scaled(spec).rollout for spec in workload.cells])
        row = [
            _label(workload.cells[0]),
            str(len(workload.posteriors)),
            f"{rollout_seconds:.3g}" if rollout_seconds else "",
            duration(workload.seconds),
            terminal.amount(workload.disk),
        ]
        rows.append(row)
        if not all(spec.settings.full for spec in workload.cells):
            may_stop_early = True
    total = duration(sum(workload.seconds for workload in workloads))
    notes = [f"Projected cost: {total} in one process on this machine."]
    if may_stop_early:
        notes.append(
            "That is the most: a table whose control variates follow the model needs fewer "
            "rollouts."
        )
    return Table("cost", "Cost", header, [rows], notes=notes)


def _label(spec: PosteriorSpec) -> str:
    """Return a workload's name, such as `tabmgp, mini, 6 passes, regression`."""
    words = [spec.title]
    if spec.model:
        words.append(spec.model.name)
    if spec.context_steps:
        schedule = spec.settings.schedule
        if schedule.exact:
            words.append("exact")
        elif schedule.passes:
            words.append(f"{schedule.passes} passes")
        else:
            words.append(f"refresh {schedule.refresh:g}")
    words.append("classification" if spec.data.classes else "regression")
    return ", ".join(words)
