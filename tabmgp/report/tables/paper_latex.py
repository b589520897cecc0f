"""The paper's tables as it prints them: LaTeX floats that need only booktabs."""

import itertools
import textwrap
from collections import Counter
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from tabmgp.evaluation import coverage
from tabmgp.models.checkpoints import TITLES
from tabmgp.report import published, wording
from tabmgp.report.gather import Outcome
from tabmgp.report.tables import frames, paper_comparison, summaries
from tabmgp.report.tables.markup import latex_text
from tabmgp.report.tables.table import number, rate

MOST_ROWS = 50  # of one float, which must fit a page
BOLD = "Bold is the smallest size among the rates that reach the level, or else the highest rate."
Column = tuple[str, ...]  # a method's title, and the words of its variant


class Line(NamedTuple):
    """A row in LaTeX."""

    block: object  # a rule parts it from a row of another
    cells: list[str]


class Pivot(NamedTuple):
    """Methods across, and a line for each setup or parameter."""

    columns: list[Column]
    lines: list[Line]
    best: Counter[Column]


def tables(outcomes: list[Outcome]) -> Iterator[tuple[str, str]]:
    """Each one's name and text."""
    outcomes = sorted(outcomes, key=lambda outcome: _row(outcome).place)
    best = {"Joint sets": Counter[Column](), "Marginal intervals": Counter[Column]()}
    for name, title, layout, group in paper_comparison.joint_groups(outcomes):
        if any(outcome.done for outcome in group):
            pivot = _pivot(group, layout, lambda outcome: [frames.joint_row(outcome)], "size")
            kind = next((f"{o.joint_set} " for o in group if o.done and not o.own_set), "")
            what = f"coverage of the {kind}joint set (Rate) and median trace of covariance (Size)"
            yield name, _rates(name, f"{title}: {what}", ["Setup"], pivot, group)
            if layout == "main" and not group[0].entry.look.setup_table:
                best["Joint sets"].update(pivot.best)

    scored = [o for o in outcomes if o.done and o.entry.truth]
    main = [o for o in scored if "main" in o.entry.look.tables and _row(o).marginal]
    theirs = published.columns()
    if {o.entry.method for o in main} >= set(
        theirs["marginal"]
    ):  # as in the paper, which omits one
        main = [o for o in main if o.entry.method not in {*theirs["main"]} - {*theirs["marginal"]}]
    for part in sorted({_row(outcome).marginal for outcome in main}):
        name, group = f"marginal_{part}", [o for o in main if _row(o).marginal == part]
        pivot = _pivot(group, "main", frames.marginal_rows, "width")
        setups = wording.listed([outcome.setup_title for outcome in group], "setups", 8)
        what = f"Marginal intervals on {setups}: coverage (Rate) and median width (Size)"
        yield name, _rates(name, what, ["Setup", "Feature"], pivot, group)
        best["Marginal intervals"].update(pivot.best)

    if any(counts.total() for counts in best.values()):
        yield "tally", _tally(best, main)
    yield from _datasets([o for o in outcomes if o.entry.truth and o.entry.population])


def _row(outcome: Outcome) -> published.Row:
    entry = outcome.entry
    own = published.Row(len(published.rows()), latex_text(outcome.setup_title), entry.task, "other")
    return published.rows().get(entry.setup, own) if entry.is_packaged else own


def _name(outcome: Outcome, *varying: str) -> str:
    return ", ".join([_row(outcome).latex, *map(latex_text, outcome.words(*varying))])


def _column(outcome: Outcome) -> Column:
    return outcome.title, *outcome.words("method")


def _columns(outcomes: list[Outcome], layout: str) -> list[Column]:
    """The paper's methods in its order, and then the others. A skipped cell joins its method's."""
    order, ran = published.columns()[layout], {o.entry.method for o in outcomes if o.entry.keys}

    def place(outcome: Outcome) -> tuple[int, int]:
        return [*order, outcome.entry.method].index(outcome.entry.method), outcome.entry.look.place

    own = [o for o in outcomes if o.entry.keys or o.entry.method not in ran]
    return list(dict.fromkeys(map(_column, sorted(own, key=place))))


def _pivot(outcomes: list[Outcome], layout: str, rows_of: Callable, size: str) -> Pivot:
    grid: dict[tuple, dict[Column, tuple[Outcome, dict]]] = {}
    for outcome in outcomes:
        for row in rows_of(outcome):
            key = outcome.entry.setup, _name(outcome, "data", "question"), row.get("parameter")
            grid.setdefault(key, {})[_column(outcome)] = outcome, row
    columns = _columns(outcomes, layout)
    pivot = Pivot(columns, [], Counter(dict.fromkeys(columns, 0)))
    for (setup, name, parameter), cells in grid.items():
        found = [cells[column][1] if column in cells else {} for column in pivot.columns]
        rates, sizes = ([row.get(key, np.nan) for row in found] for key in ("rate", size))
        present = [outcome for outcome, _ in cells.values()]
        best = coverage.best(rates, sizes, present[0].level) if len(found) > 1 else None
        pivot.best.update([] if best is None else [pivot.columns[best]])
        # Two decimals suit the paper's standardised setups, and may not suit another.
        rounded = rate if any(outcome.entry.as_published for outcome in present) else number
        texts = [
            rf"\textbf{{{text}}}" if i == best else text or "--"
            for i in range(len(found))
            for text in (rate(rates[i]), rounded(sizes[i]))
        ]
        if parameter is None:
            pivot.lines.append(Line(_row(present[0]).block, [name, *texts]))
        else:
            pivot.lines.append(Line((setup, name), [name, latex_text(parameter), *texts]))
    return pivot


def _rates(name: str, what: str, names: list[str], pivot: Pivot, outcomes: list[Outcome]) -> str:
    firsts = range(len(names) + 1, len(names) + 2 * len(pivot.columns), 2)
    spans = [rf"\multicolumn{{2}}{{c}}{{{_stacked(*column)}}}" for column in pivot.columns]
    head = [
        _line([""] * len(names) + spans),
        " ".join(rf"\cmidrule(lr){{{first}-{first + 1}}}" for first in firsts),
        _line(names + ["Rate", "Size"] * len(spans)),
    ]
    counts = sorted({len(outcome.done) for outcome in outcomes if outcome.entry.keys})
    reps = " to ".join(map(str, dict.fromkeys([counts[0], counts[-1]])))
    caption = f"{what}, over {reps} repetition{'s' * (counts[-1] > 1)}"
    caption += f" at {summaries.level_words(outcomes)}.{f' {BOLD}' * (len(spans) > 1)}"
    align = "l" * len(names) + "cc" * len(spans)
    return _float(name, caption + _caveats(outcomes), align, head, pivot.lines, len(names) > 1)


def _caveats(outcomes: list[Outcome]) -> str:
    """What a reader of the table alone must know."""
    models = dict.fromkeys(TITLES[o.entry.model] for o in outcomes if o.entry.model in TITLES)
    said = f" Model: {'; '.join(models)}." if models else ""
    if lacking := sum(outcome.missing + len(outcome.failures) for outcome in outcomes):
        said += f" INCOMPLETE: {lacking} of the posteriors failed or are missing."
    return said


def _tally(best: dict[str, Counter[Column]], outcomes: list[Outcome]) -> str:
    columns = dict.fromkeys(column for counts in best.values() for column in counts)
    lines = [
        Line(
            0, [latex_text(", ".join(column)), *(str(of.get(column, "--")) for of in best.values())]
        )
        for column in columns
    ]
    lines.append(Line(1, ["All", *(str(counts.total()) for counts in best.values())]))
    caption = f"How often each method is in bold. {BOLD}{_caveats(outcomes)}"
    return _float("tally", caption, "lrr", [_line(["Method", *best])], lines)


def _datasets(outcomes: list[Outcome]) -> Iterator[tuple[str, str]]:
    """The two tables that describe the populations that are not synthetic."""
    sizes, terms = dict[str, Line](), dict[str, Line]()
    for outcome in (o for o in outcomes if not o.entry.look.synthetic):
        entry, block = outcome.entry, _row(outcome).block
        setup, counts, p = entry.config["setup"], entry.population or {}, len(entry.truth or [])
        site, _, place = (setup["source"] or "").partition("/")
        source = f"{ {'openml': 'OpenML', 'uci': 'UCI'}.get(site, site) } {place}"
        numbers = [setup["n"], p, f"{setup['n'] / p:.1f}"]
        numbers += [counts[key] for key in ("rows", "classes", "continuous", "categorical")]
        name, target = _row(outcome).latex, latex_text(setup["target"] or setup["formula"] or "")
        dropped = latex_text(", ".join(setup["drop"]))
        dropped = dropped and rf"\parbox[t]{{0.45\linewidth}}{{\raggedright {dropped}\strut}}"
        described = [name, latex_text(source), *map(str, numbers)]
        for found, cells in (sizes, described), (terms, [name, target, dropped]):
            found[repr(cells)] = Line(block, cells)
    if sizes:
        counted = ["Population size", "Num. classes", "Num. cont. features", "Num. cat. features"]
        header = ["Setup", "Data ID", "$n$", "$p$", "$n/p$"]
        head = [_line(header + [_stacked(*words.rsplit(" ", 1)) for words in counted])]
        caption = "The datasets: n rows are drawn for each sample, and there are p parameters."
        yield "datasets", _float("datasets", caption, "llccccccc", head, [*sizes.values()])
        head = [_line(["Setup", "Target", "Dropped features"])]
        caption = "Each dataset's target, and the features that its functional leaves out."
        yield (
            "features",
            _float("features", caption, "lll", head, [*terms.values()]),
        )


def _stacked(*lines: str) -> str:
    folded = [part for line in lines for part in textwrap.wrap(line, 20, break_long_words=False)]
    text = r" \\ ".join(map(latex_text, folded))
    return rf"\shortstack{{{text}}}" if len(folded) > 1 else text


def _line(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"


def _float(
    name: str, caption: str, align: str, head: list[str], lines: list[Line], once: bool = False
) -> str:
    """Several, if the rows are too many for one. `once` names a block in its first row alone."""
    text = [r"% Needs \usepackage{booktabs}"]
    for page, first in enumerate(range(0, len(lines), MOST_ROWS), 1):
        said, label = (f"{caption} (Continued.)", f"{name}_{page}") if first else (caption, name)
        text += [r"\begin{table}[htbp]", r"\centering\scriptsize\setlength{\tabcolsep}{3pt}"]
        text += [rf"\caption{{{latex_text(said)}}}", rf"\label{{tab:{label.replace('_', '-')}}}"]
        text += [r"\smallskip", rf"\begin{{tabular}}{{{align}}}", r"\toprule", *head]
        for _, block in itertools.groupby(lines[first : first + MOST_ROWS], lambda it: it.block):
            text.append(r"\midrule")
            for i, (_, cells) in enumerate(block):
                text.append(_line(["", *cells[1:]] if once and i else cells))
        text += [r"\bottomrule", r"\end{tabular}", r"\end{table}"]
    return "\n".join([*text, ""])
