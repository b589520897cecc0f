"""A random table, written in any supported way, reads back as the same design."""

import csv
import gzip

import numpy as np
import pandas as pd
import polars as pl
import pyreadstat
import pytest

from tabmgp.config import SetupConfig
from tabmgp.data.tables.table import load

NAMES = ["age", "income", "bmi", "arm", "kind", "score", "exp", "grade"]
LEVELS = [
    ["high", "low", "mid"],
    ["AA", "Aa", "aa"],
    ["None", "Wire", "Wood"],
    ["+", "++", "-"],
    ["2009-10", "2010-11"],
    ["0", "1", "2", "3+"],
    ["a; b", 'c "d"', "e, f", "O'Neil"],
    ["Köln", "Zürich", "Évry"],
]


def random_table(rng):
    """Return a table with gaps, and its response and design, built without the reader."""
    n = rng.integers(40, 70)
    columns = {"y": rng.normal(5, 3, n).round(2)}
    design = [np.ones(n)]
    for name in rng.permutation(NAMES)[: rng.integers(2, 6)].tolist():
        if rng.random() < 0.5:
            values = rng.normal(0, 10.0 ** rng.integers(0, 6), n).round(rng.choice([0, 1, 2, 4]))
            design.append(values)
        else:
            levels = LEVELS[rng.integers(len(LEVELS))]
            values = rng.permutation(np.resize(levels, n))
            design += [values == level for level in levels[1:]]
        columns[name] = values
    frame = pd.DataFrame(columns).mask(rng.random((n, len(columns))) < 0.02)
    kept = frame.notna().all(axis=1).to_numpy()
    return frame, columns["y"][kept], np.column_stack(design)[kept]


def text(frame, path, rng):
    def pick(*options):
        return options[rng.integers(len(options))]

    delimiter = pick(",", ";", "\t", "|")
    decimal = "." if delimiter == "," else pick(".", ",")
    missing = pick("", "NA", "NaN", "#N/A", "NULL", ".")
    quoting = pick(csv.QUOTE_MINIMAL, csv.QUOTE_NONNUMERIC, csv.QUOTE_ALL)
    has_index = pick(False, True)
    header, body = frame.to_csv(
        sep=delimiter, decimal=decimal, na_rep=missing, quoting=quoting, index=has_index
    ).split("\n", 1)
    unit_cells = ["kg" if dtype.kind == "f" else "" for dtype in frame.dtypes]
    if has_index:
        unit_cells.insert(0, "")
    units = delimiter.join(unit_cells)
    lines = pick("", "A title\n\n") + header + pick("\n", f"\n{units}\n") + body
    lines = (lines + pick("", "Source: made up\n")).replace("\n", pick("\n", "\r\n", "\r"))
    content = lines.encode(pick("utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"))
    path.write_bytes(pick(content, gzip.compress(content)))


def xlsx(frame, path, rng):
    with path.open("wb") as file:
        frame.to_excel(file, index=rng.random() < 0.5, startrow=rng.integers(3), engine="openpyxl")


def coded(frame):
    """Return the frame with codes for its labels, and the labels by column."""
    frame = frame.copy()
    value_labels = {}
    for name in frame.select_dtypes(exclude="number"):
        (levels,) = (known for known in LEVELS if set(known) == set(frame[name].dropna()))
        value_labels[name] = dict(enumerate(levels, 1))
        frame[name] = frame[name].map({v: k for k, v in value_labels[name].items()}).astype(float)
    return frame, value_labels


def with_labels(write):
    def writer(frame, path, rng):
        codes, value_labels = coded(frame)
        write(codes, str(path), variable_value_labels=value_labels)

    return writer


def blank(frame):
    return frame.fillna(dict.fromkeys(frame.select_dtypes(exclude="number"), ""))


WRITERS = {
    **{f"text {i}": text for i in range(8)},
    "xlsx": xlsx,
    "parquet": lambda frame, path, rng: frame.to_parquet(path),
    "stata": lambda frame, path, rng: blank(frame).to_stata(
        path, write_index=False, version=[114, 117, 118, 119][rng.integers(4)]
    ),
    "stata with labels": with_labels(pyreadstat.write_dta),
    "spss": lambda frame, path, rng: pyreadstat.write_sav(
        blank(frame), str(path), compress=bool(rng.integers(2))
    ),
    "spss with labels": with_labels(pyreadstat.write_sav),
    "sas transport": lambda frame, path, rng: pyreadstat.write_xport(
        blank(frame), str(path), file_format_version=[5, 8][rng.integers(2)]
    ),
}


@pytest.mark.parametrize("seed", range(12))
def test_it_reads_back_as_the_same_design(seed, tmp_path):
    rng = np.random.default_rng(seed)
    frame, y, design = random_table(rng)
    config = SetupConfig(target="y", path=str(tmp_path / "table"))
    samples = {
        "pandas": load(config, frame)[0],
        "nullable": load(config, frame.convert_dtypes())[0],
        "polars": load(config, pl.from_pandas(frame))[0],
    }
    for manner, write in WRITERS.items():
        write(frame, tmp_path / "table", rng)
        samples[manner] = load(config)[0]
    for manner, sample in samples.items():
        np.testing.assert_array_equal(sample.design, design, manner)
        np.testing.assert_array_equal(sample.data.y, y, manner)
        assert sample.columns == samples["pandas"].columns, manner


def test_an_spss_portable_file(tmp_path):
    frame = pd.DataFrame({"X": [1.5, 2, 4, 8], "Y": [3.0, 1, 2, 7]})
    pyreadstat.write_por(frame, str(tmp_path / "table"))
    sample, _ = load(SetupConfig(target="y", path=str(tmp_path / "table")))
    np.testing.assert_allclose(np.c_[sample.data.x, sample.data.y], frame)


def test_polars_levels_have_an_order_only_in_an_enum():
    frame = pl.DataFrame({"a": ["z", "b"] * 6, "b": ["z", "z", "b"] * 4, "y": np.arange(12.0) ** 2})
    frame = frame.cast({"a": pl.Categorical, "b": pl.Enum(["z", "b"])})
    assert load(SetupConfig(target="y"), frame)[0].data.levels == {"a": ["b", "z"], "b": ["z", "b"]}
