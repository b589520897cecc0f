"""What a user should know before a long sweep: does it run rightly here, and for how long?"""

import sys
import time
from collections.abc import Sequence

import numpy as np

from tabmgp import plugins
from tabmgp.cli import entry, terminal
from tabmgp.cli.check import cost, needs
from tabmgp.cli.hydra.experiments import Sweep
from tabmgp.data import setups
from tabmgp.engine.time_estimate import duration
from tabmgp.errors import TabMGPError, one_line
from tabmgp.models.checkpoints import TITLES
from tabmgp.notices import Kind, Notice
from tabmgp.report import writing
from tabmgp.report.tables.table import Table
from tabmgp.store.store import Store
from tabmgp.study import compute, manifest, reasons, sweep
from tabmgp.study.plan import Request, plan
from tabmgp.study.spec import PosteriorSpec

SECONDS = 30  # after this long, no kind of work is timed at a further size


def run(asked: Sweep) -> int:
    """Prints the checks and the projection, and returns the exit status. Nothing is written."""
    notices = terminal.Notices()
    with entry.warnings_to(notices.say), plugins.errors_located():
        return _run(asked, notices)


def _run(asked: Sweep, notices: terminal.Notices) -> int:
    config = asked.requests[0].config
    launcher = asked.command.launcher(config.cluster)
    store = Store(asked.folder.parent, lambda line: terminal.say(line, "yellow"), set_aside=False)
    present = _with_their_files(asked.requests)
    # Drawing every sample takes long, and tells only which results are stored.
    cells = compute.one_blas_thread(plan)(present, alike=not store.root.exists()) if present else []
    if len(present) < len(asked.requests):
        return entry.BAD_INPUT
    if config.against:
        writing.check(manifest.describe(cells, "", None, []), None, config.against)
    notices.say([*asked.notices, *(notice for cell in cells for notice in cell.notices)])
    waiting = sweep.to_compute(cells, store)
    total = len({spec.key for cell in cells for spec in cell.specs})
    firsts = [cell.specs[0] for cell in cells if cell.specs]

    started = time.perf_counter()
    if not _models_agree(firsts, notices):
        return entry.INCOMPLETE
    terminal.say(
        f"\nPosteriors: {total}. Already stored: {total - len(waiting)}. "
        f"To compute: {len(waiting)}."
    )
    notices.say(reasons.for_computing_again(cells, waiting, store))
    kinds = cost.kinds(firsts)
    try:
        cost.measure(kinds, SECONDS - (time.perf_counter() - started))
    except TabMGPError:
        raise
    except Exception as error:
        terminal.say(f"A trial of the work failed: {plugins.describe(error)}", "red")
        return entry.INCOMPLETE
    jobs = sweep.jobs(waiting, config.shards)
    seconds = cost.project(kinds, jobs, store)
    terminal.table(_projection(kinds))
    if jobs:
        own = asked.command.launcher_settings if launcher == "slurm" else {}
        notices.say(needs.lines(jobs, seconds, config, own, launcher == "slurm"))
        notices.say(needs.disk(sum(kind.disk for kind in kinds), store.root))
    return 0


def _with_their_files(requests: list[Request]) -> list[Request]:
    """Says at once which datasets are missing. The rest may yet lack weights."""
    lacking: dict[str, str] = {}
    for name, setup in {repr(r.config.setup): r.config.setup for r in requests}.items():
        try:
            setups.build(setup).check_files()
        except TabMGPError as error:
            if one_line(error) not in lacking.values():
                print(f"error: {one_line(error)}", file=sys.stderr, flush=True)
            lacking[name] = one_line(error)
    return [request for request in requests if repr(request.config.setup) not in lacking]


def _models_agree(specs: Sequence[PosteriorSpec], notices: terminal.Notices) -> bool:
    """Each checkpoint is tried on each device, with the smallest table that it will see."""
    tried: dict[tuple, PosteriorSpec] = {}
    for spec in sorted(specs, key=cost.size):
        if spec.model:
            spec.model.check_loads(spec.data)
            tried.setdefault((spec.model.described, spec.config.device), spec)
    if not tried:
        terminal.say("Device: cpu (no method here runs a model)")
    return all([_agrees(spec, notices) for spec in tried.values()])  # noqa: C419


def _agrees(spec: PosteriorSpec, notices: terminal.Notices) -> bool:
    from tabmgp.models import devices

    model, device = spec.models[0], spec.config.device
    terminal.say(f"\nModel: {TITLES.get(model.name, model.name)}")
    if model.path:
        terminal.say(f"Weights: {model.path}, SHA-256 {model.sha256}")
    with model.workers(spec.data, device) as rules:
        places = getattr(rules, "places", devices.choose(device)[:1])
        terminal.say(f"Device: {', '.join(map(devices.describe, places))}, in {rules.precision}")
    if not (gaps := model.gaps(spec.data, device)):
        terminal.say("Predictive: from the model's own library, so there is nothing to compare.")
    for other, scale, gap, allowed in gaps:
        found = f"the largest gap in {scale} is {gap:.2g}, and {allowed:g} is allowed"
        if not gap < allowed:
            cure = "do not use results from these weights on this device; try device=cpu"
            text = f"our predictive is not {other}: {found}. So {cure}."
            notices.say([Notice(Kind.WARNING, text)])
            return False
        terminal.say(f"Predictive: agrees with {other}; {found}.")
    return True


def _projection(kinds: Sequence[cost.Kind]) -> Table:
    rows = []
    for kind in kinds:
        rollout = np.mean([kind.scaled(spec).rollout for spec in kind.cells])
        cells = [_label(kind.cells[0]), str(len(kind.posteriors))]
        cells += [f"{rollout:.3g}" if rollout else "", duration(kind.seconds)]
        rows.append([*cells, terminal.amount(kind.disk)])
    total = duration(sum(kind.seconds for kind in kinds))
    header = ["work", "posteriors to compute", "seconds a rollout", "projected", "disk"]
    notes = [f"Projected cost: {total} in one process on this machine."]
    if not all(spec.settings.full for kind in kinds for spec in kind.cells):
        notes.append("That is the most: a table whose twins follow the model needs fewer rollouts.")
    return Table("cost", "Cost", header, [rows], notes=notes)


def _label(spec: PosteriorSpec) -> str:
    parts = [spec.title]
    if spec.model:
        parts.append(spec.model.name)
    if spec.context_steps:
        schedule = spec.settings.schedule
        blocks = f"{schedule.passes} passes" if schedule.passes else f"refresh {schedule.refresh:g}"
        parts.append("exact" if schedule.exact else blocks)
    return ", ".join([*parts, "classification" if spec.data.classes else "regression"])
