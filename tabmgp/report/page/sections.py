"""What stands where on the page: the answer, the tables, the checks and the further figures."""

import dataclasses
from dataclasses import dataclass

from tabmgp.evaluation import verdict
from tabmgp.report import wording
from tabmgp.report.contents import Report
from tabmgp.report.figures import coverage_size, grouping
from tabmgp.report.figures.opening import MOST_FITS
from tabmgp.report.figures.saving import Drawn
from tabmgp.report.page import heading
from tabmgp.report.page.exhibits import Exhibit, Exhibits
from tabmgp.report.tables import checks, paper_comparison, settings
from tabmgp.report.tables.side_by_side import Estimates
from tabmgp.report.tables.table import Table

MOST_ROWS_UNFOLDED = 40  # of a table that has a row for each cell
_NEED_NO_REPETITIONS = ("fidelity", "corpus")  # the comparisons that one repetition can fill
# How the names of the figures begin that an experiment `shows`, where they do not begin with that.
_FIGURES_OF = {"densities": "density"}
# A figure is folded where its curves are those of another, which is named here.
_SAME_CURVES = {
    "l1_means": "l1_paths",
    "l1_paths": "long_rollouts",
    "against_steps": "sensitivity",
}


@dataclass
class Page:
    """The page's sections, in their order."""

    answer: list[Exhibit]
    tables: list[Exhibit]
    checks: list[Exhibit]
    data_notes: list[str]  # on the rows and columns that were used
    figures: list[Exhibit]
    settings: Table
    remark: str  # on what the answer leaves out


def arrange(report: Report, drawn: list[Drawn], exhibits: Exhibits) -> Page:
    """Return the sections. Each takes its figures out of those that are left."""
    left = {figure.name: figure for figure in drawn}
    comparisons = []
    for table, _ in reversed(report.comparisons):
        if report.is_repeated or table.name in _NEED_NO_REPETITIONS:
            comparisons.append(table)

    answer = _asked_for(report, left, comparisons, exhibits)
    if not answer and report.answered:
        answer = _estimates(report, left, exhibits)
    if not answer:
        answer = _of_study(report, left, exhibits)
    return Page(
        answer=answer,
        tables=_tables(report, comparisons, exhibits),
        checks=_checks(report, exhibits),
        data_notes=_data_notes(report),
        figures=_further_figures(drawn, left, exhibits),
        settings=settings.table(report.outcomes),
        remark=_remark(report),
    )


def _take(left: dict[str, Drawn], beginning: str, exhibits: Exhibits) -> list[Exhibit]:
    """Return the figures whose names begin so, and remove them from those that are `left`."""
    names = [name for name in left if name.startswith(beginning)]
    return [exhibits.figure(left.pop(name)) for name in names]


def _asked_for(
    report: Report, left: dict[str, Drawn], comparisons: list[Table], exhibits: Exhibits
) -> list[Exhibit]:
    """Return what an experiment `shows`, unless that includes the usual tables."""
    shows: dict[str, None] = {}
    for outcome in report.outcomes:
        shows |= dict.fromkeys(outcome.entry.shows)
    if "tables" in shows:
        return []
    asked = []
    for table in list(comparisons):
        if table.name in shows:
            comparisons.remove(table)
            asked.append(exhibits.table(table))
    for name in shows:
        asked += _take(left, _FIGURES_OF.get(name, name), exhibits)
    return asked


def _of_study(report: Report, left: dict[str, Drawn], exhibits: Exhibits) -> list[Exhibit]:
    """Return the figure along each swept number, or else coverage against size.

    Without repetitions there is no such figure, and the estimates and densities are the answer.
    """
    answer = []
    for beginning in ("against_", "paired_", coverage_size.NAME):
        answer += _take(left, beginning, exhibits)
    if answer:
        return answer
    return _estimates(report, left, exhibits) + _take(left, "density", exhibits)


def _estimates(report: Report, left: dict[str, Drawn], exhibits: Exhibits) -> list[Exhibit]:
    """Return each table of estimates with its forest plot, and then the curves."""
    answer = []
    for estimates in report.estimates:
        is_folded = _repeats_coefficients(estimates, report.estimates)
        table = dataclasses.replace(estimates.table, title=_title(estimates, report, is_folded))
        answer.append(exhibits.table(table, is_folded))
        for name in (estimates.kind, f"{estimates.kind}_{estimates.fit}"):
            if name in left:
                forest = exhibits.figure(left.pop(name), is_folded)
                forest.title = f"Forest plot of the {forest.title.rpartition(': ')[2]}"
                answer.append(forest)
    return answer + _take(left, "curves", exhibits)


def _repeats_coefficients(estimates: Estimates, all_estimates: list[Estimates]) -> bool:
    """Return whether these are effects that equal the slopes, as those of a linear fit do."""
    coefficients = next(other for other in all_estimates if other.fit == estimates.fit)
    if coefficients is estimates:
        return False
    methods = slice(1, 1 + len(estimates.cells))
    slopes = [row[methods] for row in coefficients.table.blocks[0]]
    return all(row[methods] in slopes for row in estimates.table.blocks[0])


def _title(estimates: Estimates, report: Report, is_repeat: bool) -> str:
    """Return a table's title, with its formula if the page's heading is not that."""
    title = estimates.table.title
    if is_repeat:
        title += " (the same as the slopes)"
    formula = heading.shared_formula(estimates.cells)
    if formula and not heading.shared_formula(report.outcomes):
        return f"{formula}, in {title}"
    return title


def _remark(report: Report) -> str:
    """Return a sentence if there are more fits than the page has room for."""
    if not report.estimates:
        return ""
    fits = grouping.by_fit(report.answered or report.tabled)
    if len(fits) <= MOST_FITS:
        return ""
    return f"The page has the first {MOST_FITS} of {len(fits)} fits, and tables/posterior.csv all."


def _tables(report: Report, comparisons: list[Table], exhibits: Exhibits) -> list[Exhibit]:
    """Return the tables of a study, and those of each cell's first posterior if cells are few."""
    tables = []
    # The paper's layouts have the same rates and sizes as the scores, in a quarter of the lines.
    layouts = report.layouts if report.is_repeated else []
    is_long = bool(layouts) and len(report.tabled) > MOST_ROWS_UNFOLDED
    if report.scores:
        tables.append(exhibits.table(report.scores[0], is_folded=is_long))
    tables += [exhibits.table(table) for table in comparisons]
    for layout in layouts:
        table = paper_comparison.without_runs(layout)
        table.title += ", in the paper's layout"
        is_folded = not is_long or table.name == "marginal_intervals"
        tables.append(exhibits.table(table, is_folded))
    for table, sentences in report.summaries:
        if not report.estimates:  # with those, the verdicts stand among the checks
            table.notes += [sentence for sentence in sentences if not _is_alarm(sentence)]
        tables.append(exhibits.table(table, is_folded=True))
    return tables


def _is_alarm(sentence: str) -> bool:
    """Return whether a verdict's sentence says what one of the caveats says of all repetitions."""
    return any(advice in sentence for advice in verdict.ALARMS.values())


def _checks(report: Report, exhibits: Exhibits) -> list[Exhibit]:
    if report.has_corpus:
        return []
    is_long = len(report.outcomes) > MOST_ROWS_UNFOLDED
    return [exhibits.table(checks.table(report.outcomes), is_long, csv="joint")]


def _data_notes(report: Report) -> list[str]:
    """Return each notice once. One that not all datasets have begins with those that do."""
    datasets_by_notice: dict[str, list[str]] = {notice: [] for notice in report.notices}
    for outcome in report.outcomes:
        for notice in datasets_by_notice.keys() & outcome.entry.notices:
            datasets_by_notice[notice].append(outcome.dataset)
    all_datasets = {outcome.dataset for outcome in report.outcomes}
    notes = []
    for notice, datasets in datasets_by_notice.items():
        if set(datasets) == all_datasets:
            notes.append(notice)
        else:
            notes.append(f"{wording.listed(datasets, 'datasets', separator='; ')}: {notice}")
    return notes


def _further_figures(
    drawn: list[Drawn], left: dict[str, Drawn], exhibits: Exhibits
) -> list[Exhibit]:
    names = {figure.name for figure in drawn}
    figures = []
    for name, figure in left.items():
        figures.append(exhibits.figure(figure, is_folded=_SAME_CURVES.get(name) in names))
    return figures
