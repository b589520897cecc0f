"""tabmgp-run: its arguments and help. study.py runs the sweep."""

import textwrap

from tabmgp import collector
from tabmgp.cli import entry

USAGE = """\
usage: tabmgp-run [-m] [--config-dir FOLDER] [--config-name FILE] KEY=VALUE ...

One run, or a sweep over values with commas. It ends with its tables, figures and report.html, and
computes only what is not yet stored.

  tabmgp-run setup=concrete method=tabmgp
  tabmgp-run setup=csv setup.path=FILE setup.target=COLUMN
  tabmgp-run -m setup=gaussian,logistic method=bb,asymptotic reps=100
  tabmgp-run -m experiment=paper cluster=slurm shards=10
  tabmgp-run -m experiment=paper 'only.setup=[gaussian,concrete]' 'only.method=[tabmgp,bb]'

{choices}

Common keys, with their defaults (--cfg prints all keys in place of running):
  rollout.draws=100  rollout.steps  rollout.passes=6  rollout.refresh  rollout.tail  rollout.guard
  functional.q=0.5  reps=1  seed=0  level=0.95  device=auto  shards=1  out=outputs  name  model.path
  setup.path  setup.target  setup.features  setup.categorical  setup.ignore  setup.formula  setup.n
  setup.predict  functional.treatment  against  rollout.full  rollout.covariates  hours

Hydra's syntax and flags work: +KEY=VALUE, ~KEY, ${{...}}, hydra/launcher=NAME, --cfg job, --info,
and those of --hydra-help. For tab completion: eval "$(tabmgp-run -sc install=bash)"

Exit status: 0 done; 1 some work failed or is missing; 2 bad input."""
GROUPS = ("setup", "method", "model", "rollout", "functional", "experiment", "cluster")
_NAME_WIDTH = 12
_LINE_WIDTH = 98


def main(arguments: list[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    return entry.execute(_run, USAGE.format(choices=_listed_choices()), arguments)


def _listed_choices() -> str:
    """Return each group's name, with its packaged files in a column beside it."""
    paragraphs = []
    for group in GROUPS:
        line = group.ljust(_NAME_WIDTH) + ", ".join(entry.choices(group))
        paragraphs.append(textwrap.fill(line, _LINE_WIDTH, subsequent_indent=" " * _NAME_WIDTH))
    return "\n".join(paragraphs)


def _run(arguments: list[str]) -> int:
    with collector.paused():
        from tabmgp.cli.hydra import command

        if {"-sc", "--shell-completion"} & set(arguments):
            command.complete(arguments)
            return 0

        from tabmgp.cli.hydra import experiments

        asked = experiments.expand(arguments)
        if asked.command.show(asked.first):
            return entry.status_of_printing()

        from tabmgp.cli.run import study

    return study.run(asked, arguments)
