"""What a user should know before a long sweep: does it run rightly here, and for how long?"""

import time
from collections.abc import Sequence

import numpy as np

from tabmgp import plugins
from tabmgp.cli import cost, entry, terminal
from tabmgp.cli.experiments import Sweep
from tabmgp.errors import TabMGPError
from tabmgp.models.checkpoints import TITLES
from tabmgp.report.table import Table
from tabmgp.store.store import Store
from tabmgp.study import sweep
from tabmgp.study.plan import plan
from tabmgp.study.preflight import duration
from tabmgp.study.unit import Unit

SECONDS = 45  # no further timing starts after this long


def run(asked: Sweep) -> int:
    """Prints the checks and the projection, and returns the exit status. Nothing is written."""
    notices = terminal.Notices()
    with entry.warnings_to(notices.say), plugins.errors_located():
        return _run(asked, notices)


def _run(asked: Sweep, notices: terminal.Notices) -> int:
    asked.command.launcher(asked.requests[0].config.cluster)
    cells = plan(asked.requests)
    notices.say([*asked.notices, *(notice for cell in cells for notice in cell.notices)])
    store = Store(asked.folder.parent, lambda line: terminal.say(line, "yellow"), set_aside=False)
    waiting, total = sweep.pending(cells, store)
    firsts = [cell.units[0] for cell in cells if cell.units]

    started = time.perf_counter()
    if not _models_agree(firsts, notices):
        return entry.INCOMPLETE
    terminal.say(
        f"\nPosteriors: {total}. Already stored: {total - len(waiting)}. "
        f"To compute: {len(waiting)}."
    )
    kinds = cost.kinds(firsts, waiting)
    try:
        cost.measure(kinds, SECONDS - (time.perf_counter() - started))
    except TabMGPError:
        raise
    except Exception as error:
        terminal.say(f"A trial of the work failed: {plugins.describe(error)}", "red")
        return entry.INCOMPLETE
    terminal.table(_projection(kinds, store))
    return 0


def _models_agree(units: Sequence[Unit], notices: terminal.Notices) -> bool:
    """Each checkpoint is tried on each device, with the smallest table that it will see."""
    tried: dict[tuple, Unit] = {}
    for unit in sorted(units, key=cost.size):
        if unit.model:
            unit.model.check_loads(unit.data)
            tried.setdefault((unit.model.described, unit.config.device), unit)
    if not tried:
        terminal.say("Device: cpu (no method here runs a model)")
    return all([_agrees(unit, notices) for unit in tried.values()])  # noqa: C419


def _agrees(unit: Unit, notices: terminal.Notices) -> bool:
    from tabmgp.models import devices

    model, device = unit.models[0], unit.config.device
    terminal.say(f"\nModel: {TITLES.get(model.name, model.name)}")
    if model.path:
        terminal.say(f"Weights: {model.path}, SHA-256 {model.sha256}")
    with model.workers(unit.data, device) as rules:
        places = getattr(rules, "places", devices.choose(device)[:1])
        terminal.say(f"Device: {', '.join(map(devices.describe, places))}, in {rules.precision}")
    if not (gaps := model.gaps(unit.data, device)):
        terminal.say("Predictive: from the model's own library, so there is nothing to compare.")
    for other, scale, gap, allowed in gaps:
        found = f"the largest gap in {scale} is {gap:.2g}, and {allowed:g} is allowed"
        if not gap < allowed:
            cure = "do not use results from these weights on this device; try device=cpu"
            notices.say([f"WARNING: our predictive is not {other}: {found}. So {cure}."])
            return False
        terminal.say(f"Predictive: agrees with {other}; {found}.")
    return True


def _projection(kinds: Sequence[cost.Kind], store: Store) -> Table:
    rows, total, untimed = [], 0.0, 0
    for kind in kinds:
        cells = [_label(kind.cells[0]), str(len(kind.waiting))]
        if not kind.timings:
            rows.append([*cells, "", "not timed"])
            untimed += len(kind.waiting)
            continue
        rollout = np.mean([kind.rollout_seconds(unit) for unit in kind.cells])
        total += (seconds := kind.seconds(store))
        rows.append([*cells, f"{rollout:.3g}" if rollout else "", duration(seconds)])
    summary = f"Projected cost: {duration(total)} in one process on this machine"
    if untimed:
        summary += f", besides what was not timed: {untimed} of the posteriors"
    header = ["work", "posteriors to compute", "seconds a rollout", "projected"]
    return Table("cost", "Cost", header, [rows], notes=[f"{summary}."])


def _label(unit: Unit) -> str:
    parts = ["a.c.i.d. terms" if unit.acid else unit.config.method.name]
    if unit.model:
        parts.append(unit.model.name)
    if unit.context_steps:
        schedule = unit.settings.schedule
        blocks = f"{schedule.passes} passes" if schedule.passes else f"refresh {schedule.refresh:g}"
        parts.append("exact" if schedule.exact else blocks)
    return ", ".join([*parts, "classification" if unit.data.classes else "regression"])
