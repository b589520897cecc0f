"""The short block that says what was used of a table."""

from collections import defaultdict

from tabmgp.data.dataset import Data, Sample, design_of
from tabmgp.data.formula.fitted import FittedFormula
from tabmgp.data.formula.formula import Formula
from tabmgp.data.tables.record import Record


def describe(sample: Sample, formula: Formula | None, record: Record) -> str:
    """Rows kept of rows read, each column's role, type and baseline, and what was left out."""
    data = sample.data
    fitted = FittedFormula(formula, data.frame()) if formula else None
    numeric, categorical = _in_design(data, fitted)
    used = fitted.terms.variables if fitted else data.features
    every = (fitted or design_of(data, data.features, standardise=False)).columns
    reasons = defaultdict(list)
    for name, reason in record.left_out.items():
        reasons[reason].append(name)

    task, target = "Regression", "numeric"
    if data.classes:
        task = "Classification"
        target = f"classes {', '.join(map(str, data.classes))}; the first is the baseline"
    lines = {
        "Target": [f"{data.target} ({target})"],
        "Numeric": numeric,
        "Categorical": categorical,
        "Offset": [offset.shown for offset in fitted.terms.offsets] if fitted else [],
        **_sampling(sample),
        "Seen by the predictive rule only": [
            f"{name} ({'categorical' if name in data.levels else 'numeric'})"
            for name in data.features
            if name not in used
        ],
        "Rows left out": [record.rows_left_out] if record.rows_left_out else [],
        **{f"Left out ({reason})": _first(names, 40) for reason, names in reasons.items()},
        "Left out of the functional (collinear)": [c for c in every if c not in sample.columns],
    }
    rows = data.n if sample.units.copy_of is None else len(set(sample.units.copy_of))
    heading = f"{task} of {data.target!r} on {rows} of {record.rows} rows."
    listed = (f"  {label}: {', '.join(items)}" for label, items in lines.items() if items)
    return "\n".join([heading, *listed])


def _sampling(sample: Sample) -> dict[str, list[str]]:
    units, n = sample.units, sample.data.n
    names, found = units.names, dict[str, list[str]]()
    if units.cluster is not None:
        found["Clusters"] = [f"{names['cluster']} ({units.cluster.max() + 1})"]
    if "weights" in names:
        found["Sampling weights"] = [names["weights"]]
    if units.copy_of is not None:
        total = n if units.frequency is None else int(units.frequency.sum())
        counts = [names[key] for key in ("hits", "misses", "frequency") if key in names]
        found["Counts"] = [f"{', '.join(counts)} ({total:,} in all)"]
    return found


def _in_design(data: Data, fitted: FittedFormula | None) -> tuple[list[str], list[str]]:
    """The columns that enter as numbers, and the categorical terms with their baselines."""
    if not fitted:
        return (
            [name for name in data.features if name not in data.levels],
            [f"{name} (baseline {levels[0]})" for name, levels in data.levels.items()],
        )
    codings = dict(fitted.codings())
    factors = [factor for factor in fitted.terms.factors.values() if factor not in codings]
    inside = dict.fromkeys(name for factor in factors for name in factor.columns)
    coded = {name for factor in codings for name in factor.columns}
    return (
        [name for name in inside if name not in data.levels],
        [f"{factor.shown} ({coding})" for factor, coding in codings.items()]
        + [name for name in inside if name in data.levels and name not in coded],
    )


def _first(names: list[str], count: int) -> list[str]:
    return names if len(names) <= count else [*names[:count], f"and {len(names) - count} more"]
