"""Naming the datasets and the weights that a sweep lacks, before anything slow."""

import contextlib
import sys
from dataclasses import replace

from tabmgp import choices, plugins
from tabmgp.cli import entry
from tabmgp.cli.hydra import experiments
from tabmgp.cli.hydra.command import Command
from tabmgp.data import setups
from tabmgp.errors import NotApplicable, TabMGPError, one_line
from tabmgp.study.own_code import named_in
from tabmgp.study.plan import Request, plan

MANY_CELLS = 40  # fewer are composed within a second, and need no look ahead


def found_at_a_glance(command: Command) -> bool:
    """Look at a few cells of a large sweep, since composing them all takes many seconds.

    Print the datasets that are missing, and return whether any is. Missing weights raise.
    """
    cell_count = sum(len(list(command.points(part))) for part in command.parts)
    if cell_count < MANY_CELLS:
        return False
    # The whole plan gives the same warnings again, and they are said then.
    with entry.warnings_to(lambda lines: None), plugins.errors_located():
        requests = experiments.a_few_requests(command)
        present = with_their_files(requests)
        for request in _first_with_each_model(present):
            # These two faults are errors only if every cell of the sweep has them.
            with contextlib.suppress(NotApplicable, choices.Idle):
                plan([replace(request, config=replace(request.config, reps=1))])
    return len(present) < len(requests)


def _first_with_each_model(requests: list[Request]) -> list[Request]:
    """Return each experiment's first request for each model whose weights may be missing."""
    firsts: dict[tuple, Request] = {}
    for request in requests:
        config = request.config
        if not choices.uses(config, "model") or config.model.name in ("auto", "mini"):
            continue
        if named_in(config):  # a user's code must not run before the whole plan has hashed it
            continue
        firsts.setdefault((request.experiment, config.model.name, config.model.path), request)
    return list(firsts.values())


def with_their_files(requests: list[Request]) -> list[Request]:
    """Print which datasets are missing, and return the other requests, which may lack weights."""
    distinct_setups = {repr(request.config.setup): request.config.setup for request in requests}
    faults: dict[str, str] = {}
    for identity, setup in distinct_setups.items():
        try:
            setups.build(setup).check_files()
        except TabMGPError as error:
            if one_line(error) not in faults.values():
                print(f"error: {one_line(error)}", file=sys.stderr, flush=True)
            faults[identity] = one_line(error)
    return [request for request in requests if repr(request.config.setup) not in faults]
