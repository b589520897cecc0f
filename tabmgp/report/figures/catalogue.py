"""Which figures a sweep gets, in the page's order. A new figure is added to `plots`."""

import itertools
from collections.abc import Iterator

from tabmgp.report.figures import (
    colours,
    coverage,
    coverage_size,
    densities,
    differences,
    dodging,
    mathematics,
    opening,
    paths,
    swept_keys,
)
from tabmgp.report.figures.canvas import Plot
from tabmgp.report.outcome import Outcome, first_showing


def drawn_cells(outcomes: list[Outcome]) -> list[Outcome]:
    """Return all but the cells of the corpus, which are thousands and get no figures."""
    return [outcome for outcome in outcomes if not outcome.entry.true_errors]


def of_report(
    outcomes: list[Outcome], against: str | None, methods: list[str] | None = None
) -> Iterator[Plot]:
    """Yield a report's figures, with the mathematics of their titles set.

    `against` is the method of the paired differences. `methods` keeps those alone, if it is given.
    """
    if methods is None:
        methods = [outcome.entry.method for outcome in outcomes]
    kept = [outcome for outcome in outcomes if outcome.entry.method in methods]
    titles = {outcome.entry.look.title for outcome in outcomes}
    for plot in itertools.chain(differences.plots(outcomes, against, methods), plots(kept)):
        mathematics.typeset(plot.figure, titles)
        yield plot


def plots(outcomes: list[Outcome]) -> Iterator[Plot]:
    """Yield every figure of those cells. Each function below yields none if it has no cells."""
    tabled = first_showing(outcomes, "tables", "all")
    with_paths = first_showing(outcomes, "l1", "tables", "all")
    yield from opening.plots([outcome for outcome in outcomes if outcome.answers])
    yield from swept_keys.plots(tabled)
    yield from coverage_size.plots(tabled)
    yield from paths.l1_paths(with_paths)
    yield from paths.l1_means(with_paths)
    yield from paths.l1_paths(first_showing(outcomes, "long_rollouts"), "long_rollouts")
    yield from paths.acid(first_showing(outcomes, "acid"))
    yield from coverage.sensitivity(first_showing(outcomes, "sensitivity"))
    yield from coverage.marginal_coverage(first_showing(outcomes, "marginal_coverage"))
    yield from densities.concentration(first_showing(outcomes, "concentration"))
    yield from densities.densities(tabled, first_showing(outcomes, "densities"))


def give_looks(outcomes: list[Outcome]) -> list[str]:
    """Give each pair of a method and a model its own colour and marker, for every figure.

    Return a line for each method that asks for a colour or a formula that does not exist.
    """
    ran = [outcome for outcome in outcomes if not outcome.entry.skipped]
    ran.sort(key=lambda outcome: outcome.entry.look.place)
    wanted = {}
    for outcome in ran:
        wanted[outcome.entry.method, outcome.entry.model] = outcome.entry.look.colour

    problems = []
    for (method, model), colour in wanted.items():
        if colour is not None and not colours.is_colour(colour):
            wanted[method, model] = None
            problems.append(
                f"method={method} is drawn in a spare colour, since {colour!r} is none; give it "
                "one like '#CC3311'"
            )

    given = dict(zip(wanted, colours.distinct(list(wanted.values())), strict=True))
    markers = dict(zip(wanted, dodging.markers(len(wanted)), strict=True))
    for outcome in ran:
        outcome.colour = given[outcome.entry.method, outcome.entry.model]
        outcome.marker = markers[outcome.entry.method, outcome.entry.model]
    return problems + _faulty_titles(ran)


def _faulty_titles(outcomes: list[Outcome]) -> list[str]:
    titles = {outcome.entry.method: outcome.entry.look.title for outcome in outcomes}
    return [
        f"the title of method={method} is drawn as text, since matplotlib cannot set its "
        "mathematics; correct what stands between the dollar signs"
        for method, title in titles.items()
        if mathematics.is_faulty(title)
    ]
