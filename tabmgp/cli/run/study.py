"""One sweep, from its cells to its report."""

import shlex
from pathlib import Path

from tabmgp import files, plugins
from tabmgp.cli import entry, results, terminal
from tabmgp.cli.hydra.experiments import Sweep
from tabmgp.cli.run import opening
from tabmgp.report import console, log, progress, writing
from tabmgp.report.folder import begin_sweep
from tabmgp.store.store import Store
from tabmgp.study import claims, deadline, manifest, preflight, sweep, working
from tabmgp.study.plan import Cell, plan
from tabmgp.study.spec import PosteriorSpec


def run(asked: Sweep, arguments: list[str]) -> int:
    """Compute what the store lacks, write the report, and return the exit status."""
    notices = terminal.Notices()
    command = shlex.join(["tabmgp-run", *arguments])
    with log.kept(command), entry.warnings_to(notices.say):
        return _run(asked, command, notices)


def _run(asked: Sweep, command: str, notices: terminal.Notices) -> int:
    config = asked.requests[0].config
    limit = deadline.after(config.hours)
    folder = asked.folder.absolute()  # a user's code may change the working directory
    resolved_yaml = asked.as_yaml()
    launcher = asked.command.launcher(config.cluster)
    store = Store(folder.parent, lambda line: terminal.say(line, "yellow"))
    store.check_writable()
    manifest.check_replaceable(folder)

    with plugins.errors_located():
        cells = plan(asked.requests)
    description = manifest.describe(cells, command, asked.experiment, asked.departures)
    writing.check(description, None, config.against)
    waiting, total = sweep.pending(cells, store)
    terminal.explain(opening.what_runs(description, total, len(waiting)))
    notices.say(asked.notices)
    _preflight(cells, waiting, store, launcher, notices)

    with claims.claimed(folder, description):
        begin_sweep(folder, description)
        log.begin_in(folder)
        files.write_atomically(folder / "config.yaml", resolved_yaml)
        _compute(asked, cells, store, folder, launcher, limit)
        is_out_of_time = limit.has_passed()
        claims.check_still_holds(folder, description)
        report = writing.make(folder)
    results.show(report, notices)
    if is_out_of_time and report.missing:
        terminal.explain(
            f"Stopped at the limit of hours={config.hours:g}. Finished work is stored; the same "
            "command goes on from there.",
            "yellow",
        )
    results.show_files(report, asked.folder, notices)
    if report.failed or report.missing:
        return entry.INCOMPLETE
    return 0


def _preflight(
    cells: list[Cell],
    waiting: list[PosteriorSpec],
    store: Store,
    launcher: str,
    notices: terminal.Notices,
) -> None:
    """Say each doubt that is known before the work, and raise now if it cannot be done."""
    for cell in cells:
        notices.say(cell.notices)
    notices.say(preflight.check(cells, waiting, store, here=launcher in ("none", "local")))
    if waiting and launcher == "slurm":
        from tabmgp.cli.launch import slurm

        slurm.check()


def _compute(
    asked: Sweep,
    cells: list[Cell],
    store: Store,
    folder: Path,
    launcher: str,
    limit: deadline.Deadline,
) -> None:
    """Make the results that the store lacks, in this process or in the launcher's jobs."""
    config = asked.requests[0].config
    # Until the manifest was there, `tabmgp-store clean` may have taken what was found stored.
    waiting = sweep.by_repetition(sweep.without_a_file(cells, store))
    store.forget_failures([spec.key for spec in waiting])
    if waiting and launcher != "none":
        from tabmgp.cli.launch import dispatch, slurm

        if launcher == "slurm":
            shards = slurm.split(waiting, config)
        else:
            shards = sweep.split(waiting, config.shards)
        shards = sweep.named(shards, cells)
        while shards and not limit.has_passed():
            shards = dispatch.launch(shards, asked.command, config.cluster, store, folder, limit)
        # Shards of one posterior's draws may end unaware of each other.
        waiting = [spec for spec in waiting if sweep.only_fit_is_left(spec, store)]

    (tasks,) = sweep.named([[sweep.Task(spec) for spec in waiting]], cells)
    with progress.bar(len(tasks)) as advance:
        working.work_through(tasks, store, console.tell, advance, limit)
