"""tabmgp-run"""

import textwrap

from tabmgp.cli import entry

USAGE = """\
usage: tabmgp-run [-m] KEY=VALUE ...

One run, or a sweep over values with commas. It ends with its tables, figures and report.html, and
computes only what is not yet stored.

  tabmgp-run setup=concrete method=tabmgp
  tabmgp-run setup=csv setup.path=FILE setup.target=COLUMN
  tabmgp-run -m setup=gaussian,logistic method=bb,asymptotic reps=100
  tabmgp-run -m experiment=paper cluster=slurm shards=10

{choices}

Common keys, with their defaults (--cfg prints all keys in place of running):
  rollout.draws=100  rollout.steps  rollout.refresh=0.05  rollout.tail  functional.q=0.5
  reps=1  seed=0  level=0.95  device=auto  shards=1  out=outputs  name  model.path
  setup.path  setup.target  setup.features  setup.categorical  setup.ignore  setup.formula  setup.n

Exit status: 0 done; 1 some work failed or is missing; 2 bad input."""
GROUPS = ("setup", "method", "model", "rollout", "functional", "experiment", "cluster")


def main(arguments: list[str] | None = None) -> int:
    lines = (f"{group:<11} {', '.join(entry.choices(group))}" for group in GROUPS)
    listed = "\n".join(textwrap.fill(line, 98, subsequent_indent=" " * 12) for line in lines)
    return entry.execute(_run, USAGE.format(choices=listed), arguments)


def _run(arguments: list[str]) -> int:
    from tabmgp.cli import conduct

    return conduct.conduct(arguments)
