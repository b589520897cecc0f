"""One sweep, from its arguments to its report."""

import shlex
from pathlib import Path

from omegaconf import OmegaConf

from tabmgp.cli import entry, experiments, launch, overrides, terminal
from tabmgp.report import progress, writing
from tabmgp.rules.pfn.checkpoints import FALLBACK
from tabmgp.study import manifest, preflight, sweep
from tabmgp.study.plan import plan
from tabmgp.study.store import Store
from tabmgp.study.unit import Unit


def conduct(arguments: list[str]) -> int:
    with overrides.session():
        asked = experiments.expand([a for a in arguments if a not in ("-m", "--multirun", "--cfg")])
    config = asked.requests[0].config
    if "--cfg" in arguments:
        print(OmegaConf.to_yaml(config))
        return 0

    out = Path(config.out).expanduser()
    folder, store = out / asked.name, Store(out, lambda line: terminal.say(line, "yellow"))
    store.check_writable()
    manifest.check_replaceable(folder)
    cells = plan(asked.requests)
    for notice in dict.fromkeys(notice for cell in cells for notice in cell.notices):
        (terminal.shout if notice.startswith(FALLBACK) else terminal.say)(notice)
    waiting, total = sweep.pending(cells, store)
    terminal.say(
        f"Posteriors: {total}. Already stored: {total - len(waiting)}. To compute: {len(waiting)}."
    )
    for line in preflight.check(cells, waiting, store, here=config.cluster.name != "slurm"):
        terminal.say(line)

    command = shlex.join(["tabmgp-run", *arguments])
    manifest.write(folder, manifest.describe(cells, command, asked.experiment, asked.departures))
    store.forget_failures([unit.key for unit in waiting])
    if waiting and config.cluster.name != "none":
        launch.launch(sweep.jobs(waiting, config.shards), config.cluster, store, folder)
        # Shards of one posterior's draws may end unaware of each other.
        waiting = [unit for unit in waiting if sweep.only_fit_is_left(unit, store)]
    _run_here(waiting, store)

    report = writing.make(folder)
    terminal.report(report, folder)
    return entry.INCOMPLETE if report.failed or report.missing else 0


def _run_here(units: list[Unit], store: Store) -> None:
    with progress.bar(len(units)) as advance:
        for i, unit in enumerate(units):
            advance(at=i, text=f"{unit.config.setup.name}, {unit.method} ({i + 1} of {len(units)})")
            sweep.run(sweep.Task(unit), store, advance)
