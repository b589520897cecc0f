"""One sweep, from its cells to its report."""

import shlex

from tabmgp import files, plugins
from tabmgp.cli import entry, terminal
from tabmgp.cli.experiments import Sweep
from tabmgp.report import progress, writing
from tabmgp.store.store import Store
from tabmgp.study import manifest, preflight, sweep
from tabmgp.study.plan import plan
from tabmgp.study.unit import Unit


def run(asked: Sweep, arguments: list[str]) -> int:
    """Computes what the store lacks, writes the report, and returns the exit status."""
    notices = terminal.Notices()
    with entry.warnings_to(notices.say):
        return _run(asked, arguments, notices)


def _run(asked: Sweep, arguments: list[str], notices: terminal.Notices) -> int:
    config, folder, resolved = asked.requests[0].config, asked.folder, asked.as_yaml()
    launcher = asked.command.launcher(config.cluster)
    store = Store(folder.parent, lambda line: terminal.say(line, "yellow"))
    store.check_writable()
    manifest.check_replaceable(folder)
    with plugins.errors_located():
        cells = plan(asked.requests)
    command = shlex.join(["tabmgp-run", *arguments])
    described = manifest.describe(cells, command, asked.experiment, asked.departures)
    writing.check(described, None, config.against)
    notices.say([*asked.notices, *(notice for cell in cells for notice in cell.notices)])
    waiting, total = sweep.pending(cells, store)
    terminal.say(
        f"Posteriors: {total}. Already stored: {total - len(waiting)}. To compute: {len(waiting)}."
    )
    notices.say(preflight.check(cells, waiting, store, here=launcher in ("none", "local")))

    manifest.write(folder, described)
    # Until the manifest was there, `tabmgp-store clean` may have taken what was found stored.
    waiting = sweep.without_a_file(cells, store)
    files.write_atomically(folder / "config.yaml", resolved)
    store.forget_failures([unit.key for unit in waiting])
    if waiting and launcher != "none":
        from tabmgp.cli import launch

        jobs = sweep.jobs(waiting, config.shards)
        launch.launch(jobs, asked.command, config.cluster, store, folder)
        # Shards of one posterior's draws may end unaware of each other.
        waiting = [unit for unit in waiting if sweep.only_fit_is_left(unit, store)]
    _run_here(waiting, store)

    report = writing.make(folder)
    terminal.report(report, folder, notices)
    return entry.INCOMPLETE if report.failed or report.missing else 0


def _run_here(units: list[Unit], store: Store) -> None:
    with progress.bar(len(units)) as advance:
        for i, unit in enumerate(units):
            text = f"{unit.config.setup.name}, {unit.config.method.name} ({i + 1} of {len(units)})"
            advance(at=i, text=text)
            sweep.run(sweep.Task(unit), store, advance)
