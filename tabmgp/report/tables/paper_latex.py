"""The paper's tables as it prints them, with our values: the files of tables/paper."""

from collections import Counter
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from tabmgp.evaluation import coverage
from tabmgp.models.checkpoints import TITLES
from tabmgp.report import published, tails, wording
from tabmgp.report.outcome import Outcome
from tabmgp.report.tables import frames, paper_comparison, summaries
from tabmgp.report.tables.latex_floats import Line, floats, stacked
from tabmgp.report.tables.markup import latex_pair_headings, latex_row, latex_text
from tabmgp.report.tables.table import number, rate

BOLD = "Bold is the smallest size among the rates that reach the level, or else the highest rate."
_ABSENT = "--"
_SITES = {"openml": "OpenML", "uci": "UCI"}

Column = tuple[str, ...]  # a method's title, and the words of its variant


class Pivot(NamedTuple):
    """A table's body, with methods across and a line for each setup or parameter."""

    columns: list[Column]
    lines: list[Line]
    wins: Counter[Column]  # how often each column is in bold


def tables(outcomes: list[Outcome]) -> Iterator[tuple[str, str]]:
    """Yield the name and the LaTeX of each table that those cells go into."""
    outcomes = sorted(outcomes, key=lambda outcome: _paper_row(outcome).place)

    joint_wins: Counter[Column] = Counter()
    for name, title, layout, cells in paper_comparison.joint_groups(outcomes):
        if not any(outcome.done for outcome in cells):
            continue
        pivot = _pivot(cells, layout, lambda outcome: [frames.joint_row(outcome)], "size")
        subject = (
            f"{title}: coverage of the {_joint_set_name(cells)} (Rate) and median trace of "
            "covariance (Size)"
        )
        yield name, _rates_table(name, subject, ["Setup"], pivot, cells)
        if layout == "main" and not cells[0].entry.look.setup_table:
            joint_wins.update(pivot.wins)

    marginal_wins: Counter[Column] = Counter()
    marginal_cells = _marginal_cells(outcomes)
    for part in sorted({_paper_row(outcome).marginal for outcome in marginal_cells}):
        name = f"marginal_{part}"
        cells = [outcome for outcome in marginal_cells if _paper_row(outcome).marginal == part]
        pivot = _pivot(cells, "main", frames.marginal_rows, "width")
        setups = wording.listed([outcome.setup_title for outcome in cells], "setups", most=8)
        subject = f"Marginal intervals on {setups}: coverage (Rate) and median width (Size)"
        yield name, _rates_table(name, subject, ["Setup", "Feature"], pivot, cells)
        marginal_wins.update(pivot.wins)

    if joint_wins.total() or marginal_wins.total():
        yield "tally", _tally(joint_wins, marginal_wins, marginal_cells)

    real = [outcome for outcome in outcomes if _has_real_population(outcome)]
    if real:
        yield "datasets", _datasets_table(real)
        yield "features", _features_table(real)


def _paper_row(outcome: Outcome) -> published.Row:
    """Return where the cell's setup stands in the tables. Any that the paper lacks comes last."""
    entry = outcome.entry
    rows = published.rows()
    if entry.is_packaged and entry.setup in rows:
        return rows[entry.setup]
    name = latex_text(outcome.setup_title)
    return published.Row(place=len(rows), latex=name, block=entry.task, marginal="other")


def _joint_set_name(outcomes: list[Outcome]) -> str:
    """Return what a caption calls the joint set. It names the kind if that is not the usual one."""
    for outcome in outcomes:
        if outcome.done and not outcome.own_set:
            return f"{outcome.joint_set} joint set"
    return "joint set"


def _marginal_cells(outcomes: list[Outcome]) -> list[Outcome]:
    """Return the cells that go into the tables of marginal intervals."""
    cells = []
    for outcome in outcomes:
        is_main = "main" in outcome.entry.look.tables
        if outcome.is_scored and is_main and _paper_row(outcome).marginal:
            cells.append(outcome)

    # These tables of the paper omit one of its main methods. So do ours, if they have the rest.
    shown = set(published.columns()["marginal"])
    omitted = set(published.columns()["main"]) - shown
    if shown <= {outcome.entry.method for outcome in cells}:
        return [outcome for outcome in cells if outcome.entry.method not in omitted]
    return cells


def _column_of(outcome: Outcome) -> Column:
    return outcome.title, *outcome.words("method")


def _columns(outcomes: list[Outcome], layout: str) -> list[Column]:
    """Return the paper's methods in its order, and then the others."""
    paper_order = published.columns()[layout]

    def place(outcome: Outcome) -> tuple[int, int]:
        entry = outcome.entry
        if entry.method in paper_order:
            return paper_order.index(entry.method), entry.look.place
        return len(paper_order), entry.look.place

    methods_run = {outcome.entry.method for outcome in outcomes if outcome.entry.keys}
    columns = []
    for outcome in sorted(outcomes, key=place):
        # A skipped cell has no keys, and needs no column beside those that its method has.
        if outcome.entry.keys or outcome.entry.method not in methods_run:
            columns.append(_column_of(outcome))
    return list(dict.fromkeys(columns))


def _pivot(
    outcomes: list[Outcome], layout: str, rows_of: Callable[[Outcome], list[dict]], size_key: str
) -> Pivot:
    """Return the body of a table of rates.

    `rows_of` gives a cell's rows of joint.csv or marginal.csv, in which `size_key` is a column.
    """
    grid: dict[tuple, dict[Column, tuple[Outcome, dict]]] = {}
    for outcome in outcomes:
        variant = [latex_text(words) for words in outcome.words("data", "question")]
        name = ", ".join([_paper_row(outcome).latex, *variant])
        for row in rows_of(outcome):
            line = (outcome.entry.setup, name, row.get("parameter"))
            grid.setdefault(line, {})[_column_of(outcome)] = (outcome, row)

    columns = _columns(outcomes, layout)
    wins = Counter(dict.fromkeys(columns, 0))
    lines = []
    for (setup, name, parameter), by_column in grid.items():
        texts, best = _line_of_rates(by_column, columns, size_key)
        if best is not None:
            wins[columns[best]] += 1
        if parameter is None:
            first_outcome, _ = next(iter(by_column.values()))
            lines.append(Line(_paper_row(first_outcome).block, [name, *texts]))
        else:
            lines.append(Line((setup, name), [name, latex_text(parameter), *texts]))
    return Pivot(columns, lines, wins)


def _line_of_rates(
    by_column: dict[Column, tuple[Outcome, dict]], columns: list[Column], size_key: str
) -> tuple[list[str], int | None]:
    """Return each column's rate and size as LaTeX, and the index of the column that is in bold."""
    outcomes = [outcome for outcome, _ in by_column.values()]
    rows = {column: row for column, (_, row) in by_column.items()}
    rates = [rows.get(column, {}).get("rate", np.nan) for column in columns]
    sizes = [rows.get(column, {}).get(size_key, np.nan) for column in columns]
    best = None
    if len(columns) > 1:
        best = coverage.best(rates, sizes, outcomes[0].level)

    # Two decimals suit the paper's standardised setups, and may not suit another.
    if any(outcome.entry.as_published for outcome in outcomes):
        size_texts = [rate(size) for size in sizes]
    else:
        size_texts = [number(size) for size in sizes]

    texts = []
    for i in range(len(columns)):
        for text in (rate(rates[i]), size_texts[i]):
            if i == best:
                texts.append(rf"\textbf{{{text}}}")
            else:
                texts.append(text or _ABSENT)
    return texts, best


def _rates_table(
    name: str, subject: str, name_headings: list[str], pivot: Pivot, outcomes: list[Outcome]
) -> str:
    """Return the table of a pivot. Its caption begins with `subject`."""
    methods = [stacked(*column) for column in pivot.columns]
    head = latex_pair_headings(len(name_headings), methods)
    head.append(latex_row(name_headings + ["Rate", "Size"] * len(methods)))
    alignment = "l" * len(name_headings) + "cc" * len(methods)

    caption = f"{subject}, over {_repetitions(outcomes)} at {summaries.level_words(outcomes)}."
    if len(methods) > 1:
        caption += f" {BOLD}"
    caption += _caveats(outcomes)
    has_parameters = len(name_headings) > 1
    return floats(name, caption, alignment, head, pivot.lines, name_blocks_once=has_parameters)


def _repetitions(outcomes: list[Outcome]) -> str:
    """Return how many repetitions the cells have, as in `98 to 100 repetitions`."""
    counts = [len(outcome.done) for outcome in outcomes if outcome.entry.keys]
    noun = "repetitions" if max(counts) > 1 else "repetition"
    if min(counts) == max(counts):
        return f"{max(counts)} {noun}"
    return f"{min(counts)} to {max(counts)} {noun}"


def _caveats(outcomes: list[Outcome]) -> str:
    """Return what a reader of the table alone must know, as sentences to append to a caption."""
    caveats = ""
    models = [outcome.entry.model for outcome in outcomes]
    titles = dict.fromkeys(TITLES[model] for model in models if model in TITLES)
    if titles:
        caveats += f" Model: {'; '.join(titles)}."
    for note in tails.notes(outcomes):
        caveats += f" {note}"
    lacking = sum(outcome.missing + len(outcome.failures) for outcome in outcomes)
    if lacking:
        caveats += f" INCOMPLETE: {lacking} of the posteriors failed or are missing."
    return caveats


def _tally(
    joint_wins: Counter[Column], marginal_wins: Counter[Column], outcomes: list[Outcome]
) -> str:
    """Return the table of how often each method is in bold."""
    lines = []
    for column in dict.fromkeys([*joint_wins, *marginal_wins]):
        method = latex_text(", ".join(column))
        counts = [str(wins.get(column, _ABSENT)) for wins in (joint_wins, marginal_wins)]
        lines.append(Line("methods", [method, *counts]))
    lines.append(Line("total", ["All", str(joint_wins.total()), str(marginal_wins.total())]))
    head = [latex_row(["Method", "Joint sets", "Marginal intervals"])]
    caption = f"How often each method is in bold. {BOLD}{_caveats(outcomes)}"
    return floats("tally", caption, "lrr", head, lines)


def _has_real_population(outcome: Outcome) -> bool:
    entry = outcome.entry
    return bool(entry.truth and entry.population and not entry.look.synthetic)


def _datasets_table(outcomes: list[Outcome]) -> str:
    """Return the table of each population's source and sizes."""
    lines = {}  # by their cells, since many cells of a sweep have the same population
    for outcome in outcomes:
        entry = outcome.entry
        assert entry.truth and entry.population
        setup = entry.config["setup"]
        site, _, identifier = (setup["source"] or "").partition("/")
        n = setup["n"]
        p = len(entry.truth)
        row = _paper_row(outcome)
        cells = [row.latex, latex_text(f"{_SITES.get(site, site)} {identifier}")]
        cells += [str(n), str(p), f"{n / p:.1f}"]
        for key in ("rows", "classes", "continuous", "categorical"):
            cells.append(str(entry.population[key]))
        lines[tuple(cells)] = Line(row.block, cells)
    header = [
        "Setup",
        "Data ID",
        "$n$",
        "$p$",
        "$n/p$",
        stacked("Population", "size"),
        stacked("Num.", "classes"),
        stacked("Num. cont.", "features"),
        stacked("Num. cat.", "features"),
    ]
    caption = "The datasets: n rows are drawn for each sample, and there are p parameters."
    return floats("datasets", caption, "llccccccc", [latex_row(header)], list(lines.values()))


def _features_table(outcomes: list[Outcome]) -> str:
    """Return the table of each population's target and dropped features."""
    lines = {}
    for outcome in outcomes:
        setup = outcome.entry.config["setup"]
        target = latex_text(setup["target"] or setup["formula"] or "")
        dropped = latex_text(", ".join(setup["drop"]))
        if dropped:
            dropped = rf"\parbox[t]{{0.45\linewidth}}{{\raggedright {dropped}\strut}}"
        row = _paper_row(outcome)
        cells = [row.latex, target, dropped]
        lines[tuple(cells)] = Line(row.block, cells)
    head = [latex_row(["Setup", "Target", "Dropped features"])]
    caption = "Each dataset's target, and the features that its functional leaves out."
    return floats("features", caption, "lll", head, list(lines.values()))
