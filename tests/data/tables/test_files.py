"""A table as people save it gives the clean file's sample, or a message that names the cause."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from types import SimpleNamespace

import numpy as np
import pandas as pd
import polars
import pyreadstat
import pytest
from hypothesis import given
from hypothesis import strategies as st
from standins import table

from tabmgp.config import SetupConfig
from tabmgp.data.tables import cells, limits, names
from tabmgp.data.tables.table import load
from tabmgp.errors import TabMGPError

FRAME = table(30).replace({"east": "Évry"})
CLEAN = FRAME.to_csv(index=False)
GROUPED = FRAME.assign(mass=FRAME.mass.map("{:,.1f}".format))
EUROPEAN = FRAME.to_csv(index=False, sep=";", decimal=",")


def zipped(files):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return content.getvalue()


SAVED = {
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(FRAME.to_parquet()),
    "zip": zipped({"d/": "", "d/a.csv.gz": gzip.compress(CLEAN.encode()), "__MACOSX/._a": "?"}),
    "spaces and decimal commas": FRAME.to_csv(index=False, sep=" ", decimal=","),
    "single precision": FRAME.astype({"dose": "float32", "mass": "Float32"}).to_parquet(),
    "note of two cells": CLEAN + "Source:,the lab\nCollected by Ann,Bob and Cy\n",
    "note with a number": CLEAN + "n =,30\n* rounded,,,\n",
    "note of many commas": CLEAN + "Notes: a, b, c, d, e, f\nNotes: a, b, c, d, e, f\n",
    "footnotes": CLEAN + "\n1,Measured at the start\n2,In grams or so\n",
    "summaries": CLEAN + "Mean,1500,,9\nSD,400,,1\nMax,2000,,12\n",
    "summaries apart": CLEAN + "\nMedian,1500,,9\nStd. dev.,400,,1\n",
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": FRAME.to_csv(index=False, sep="\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "cp1252": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "old mac": CLEAN.replace("\n", "\r"),
    "gzip": gzip.compress(CLEAN.encode()),
    "pipes": FRAME.to_csv(index=False, sep="|"),
    "spaces": FRAME.to_string(index=False),
    "decimal commas": EUROPEAN,
    "declared": "sep=;\n" + EUROPEAN,
    "thousands": GROUPED.to_csv(index=False),
    "european thousands": GROUPED.to_csv(index=False, sep=";").translate({44: 46, 46: 44}),
    "title": "Trial 7, final\n\n" + CLEAN,
    "empty rows and columns": "".join(f",{line},,\n,,,,,,\n" for line in CLEAN.splitlines()),
    "pandas index": FRAME.to_csv(),
    "pandas index twice": FRAME.reset_index(names="Unnamed: 0").to_csv(),
    "r row names": FRAME.to_csv(index_label=False),
    "stray spaces": CLEAN.replace(",", " ,\u00a0"),
    "letter case": CLEAN.replace("north", "NORTH", 1).replace(",y\n", ",Y\n"),
    "full width, full stop": CLEAN.replace("west", "ｗｅｓｔ.", 1).replace("1", "１", 1),
    "two encodings": CLEAN.encode().replace("É".encode(), b"\xc9", 1),
    "footer": CLEAN + "Total,1,,2\nSource: the lab\n",
    "header again": CLEAN + CLEAN.splitlines()[0],
    **{
        f"missing {m}": CLEAN + f"1,{m},west,2\n"
        for m in ("", "NA", "n/a", "#N/A", "?", ".", "None")
    },
    "parquet": FRAME.to_parquet(),
}


def read(tmp_path, content, **options):
    path = tmp_path / "table.dat"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return load(SetupConfig(path=str(path), target="y", **options))


def assert_clean(sample):
    assert sample.columns == ["intercept", "dose", "mass", "site_west", "site_Évry"]
    wanted = np.c_[np.ones(30), FRAME.dose, FRAME.mass, FRAME.site == "west", FRAME.site == "Évry"]
    np.testing.assert_array_equal(sample.design, wanted)
    np.testing.assert_array_equal(sample.data.y, FRAME.y)


@pytest.mark.parametrize("manner", SAVED)
def test_it_reads_as_the_clean_file(tmp_path, manner):
    assert_clean(read(tmp_path, SAVED[manner])[0])


def test_a_workbook_with_a_title_and_other_sheets(tmp_path):
    def workbook(*sheets):
        with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
            pd.DataFrame({"About": ["a trial", "of doses"]}).to_excel(book, sheet_name="notes")
            for name in sheets:
                FRAME.to_excel(book, sheet_name=name, startrow=2, startcol=1)
                book.sheets[name]["A1"] = "Trial 7"
        return (tmp_path / "book.xlsx").read_bytes()

    assert_clean(read(tmp_path, workbook("data"))[0])
    with pytest.raises(TabMGPError, match=r"several sheets \(a, b\).*setup.sheet"):
        read(tmp_path, workbook("a", "b"))
    assert_clean(read(tmp_path, workbook("a", "b"), sheet="b")[0])


def test_an_ambiguous_number_is_asked_about(tmp_path):
    content = "x;y\n1,200;3\n2,500;5\n4,100;4\n3,300;9\n"
    with pytest.raises(TabMGPError, match=r"'x' has '1,200' in line 2.*setup.decimal"):
        read(tmp_path, content)
    assert [read(tmp_path, content, decimal=mark)[0].data.x[0, 0] for mark in ",."] == [1.2, 1200]


def test_a_code_page_is_never_guessed_in_silence(tmp_path):
    content = CLEAN.replace("Évry", "Łódź").encode("cp1250")
    assert any("setup.encoding" in notice for notice in read(tmp_path, content)[1])
    assert "site_Łódź" in read(tmp_path, content, encoding="cp1250")[0].columns


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "no rows of data"),
        ("x,y\n", "no rows of data"),
        ("1,2\n3,4\n5,6\n", "add a header"),
        (CLEAN + "1,2,west,3,4\n", "line 32 has 5 cells"),
        (CLEAN.replace("mass", "dose"), "two columns are named 'dose'"),
        (CLEAN.replace("mass", ""), "column 2 has values but no name"),
        (CLEAN + "1,<5,west,3\n", "'mass' has the text '<5' among its numbers, in line 32"),
        (CLEAN + "1,-Inf,west,3\n", "'mass' is infinite in line 32"),
        (SAVED["gzip"][:99], "damaged"),
        (SAVED["parquet"][:999], "damaged"),
        (b"HEADER RECORD*******LIBRARY", "ends within a record"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "not a table"),
        (b"\xd0\xcf\x11\xe0", "old or encrypted Excel"),
        (lzma.compress(b"RDX3\nX\n\0\0\0\3"), "an R data file"),
        (bz2.compress(b"X\n\0\0\0\3\0\4\3\1"), "write.csv"),
        ("A\n3\n262913\n197888\n5\nUTF-8\n", "an R data file"),
        (zipped({"a.csv": CLEAN, "b.csv": CLEAN}), "2 files ('a.csv', 'b.csv'); unpack it"),
        (zipped({"mimetype": "application/vnd.oasis.opendocument.text"}), "OpenDocument"),
        (zipped({"[Content_Types].xml": "", "xl/workbook.bin": ""}), "xlsb"),
        (FRAME.to_json(orient="records"), "it is JSON"),
        (FRAME.to_html(), "a web page"),
        (SAVED["bzip2"][:99], "damaged"),
        (CLEAN + "heavy,1500,west,9\n", "'dose' has the text 'heavy'"),
    ],
    ids=range(23),
)
def test_a_fault_is_named(tmp_path, content, cause):
    with pytest.raises(TabMGPError, match=re.escape(cause)):
        read(tmp_path, content)


@pytest.mark.parametrize(
    ("limit", "value", "content"),
    [
        ("MEGABYTES", 1, gzip.compress(CLEAN.encode() * 2000)),
        ("MEGABYTES", 1, zipped({"a": bz2.compress(b"1" * 2_000_000)})),
        ("ROWS", 20, CLEAN),
        ("COLUMNS", 3, CLEAN),
    ],
    ids=range(4),
)
def test_the_limits_hold(tmp_path, monkeypatch, limit, value, content):
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(TabMGPError, match=f"(over|at most) {value}"):
        read(tmp_path, content)


@given(st.floats(-1e9, 1e9), st.sampled_from([",.", ".,", " ,", "'."]))
def test_a_number_survives_any_grouping(value, marks):
    text = f"{value:,.4f}".translate(str.maketrans(",.", marks))
    assert marks[1] in cells.decimal_marks([text])
    assert cells.number(text, marks[1]) == float(f"{value:.4f}")


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("[a,b]", ["a", "b"]),
        ("A, mass, wet [g]", ["a", "mass, wet [g]"]),
        ("mass, wet [g]", ["mass, wet [g]"]),
        ("['mass, wet [g]', b]", ["mass, wet [g]", "b"]),
    ],
)
def test_lists_of_names_that_hold_commas(typed, meant):
    assert names.find_all(typed, ["a", "b", "mass, wet [g]"]) == meant


HEADER, BODY = CLEAN.split("\n", 1)


@pytest.mark.parametrize(
    ("content", "notice"),
    [
        (f"{HEADER}\nmg,g,,mmHg\n{BODY}", "Line 2 (mg, g, mmHg) holds units"),
        (f"{HEADER}\n[mg],1,-,%\n{BODY}", "Line 2"),
        (f"{HEADER}\nDose given,Body mass,Study site,Response\n(mg),10^3 g\n{BODY}", "Line 3"),
        (f"{HEADER}\nA,B,C,D\n" + ",".join(['{"ImportId":1}'] * 4) + f"\n{BODY}", "Line 3"),
        (f"Inputs,,Place,y\n{CLEAN}", "The header is on line 2"),
        (f"‘dose’,‘mass’,‘site’,‘y’\n{BODY}", "quotation marks"),
        (f"dose,'mass',site,'y'\n{BODY}", "quotation marks"),
        (FRAME.to_csv(index=False, quotechar="'", quoting=2), ""),
        ("# " + FRAME.to_csv(index=False, sep=" "), ""),
    ],
    ids=range(9),
)
def test_what_stands_round_the_header(tmp_path, content, notice):
    sample, notices = read(tmp_path, content)
    assert_clean(sample)
    assert notice in " ".join(notices)


@pytest.mark.parametrize("first", ["heavy,1,west,2", "<1,<5,,<2", "1O,,,", "lost,lost,west,lost"])
def test_a_faulty_first_row_is_no_row_of_units(tmp_path, first):
    with pytest.raises(TabMGPError, match="among its numbers, in line 2"):
        read(tmp_path, f"{HEADER}\n{first}\n{BODY}")


@pytest.mark.parametrize("delimiter", [" ", ",", ";", "\t", "|"])
def test_what_is_quoted_separates_nothing(tmp_path, delimiter):
    frame = FRAME.assign(site=FRAME.site + ", by; the | a\tsea").rename(columns={"site": "a;b|c,d"})
    sample, _ = read(tmp_path, frame.to_csv(index=False, sep=delimiter, quoting=2))
    assert sample.data.levels["a;b|c,d"][0] == "north, by; the | a sea"
    np.testing.assert_array_equal(sample.data.y, FRAME.y)
    with pytest.raises(TabMGPError, match="no column 'y'; did you mean 'yy'"):
        read(tmp_path, frame.rename(columns={"y": "yy"}).to_csv(sep=delimiter, quoting=2))


@pytest.mark.parametrize("last", ["SD", "Max", "Note 4", "#12"])
def test_a_last_row_of_data_is_no_footer(tmp_path, last):
    frame = FRAME.assign(site=[f"{last[:-1]}{i % 3}" for i in range(29)] + [last])
    assert read(tmp_path, frame[["site", "dose", "y"]].to_csv(index=False))[0].data.n == 30


@pytest.mark.parametrize("kind", ["float32", "Float32", "float16", "category", "polars", "dta"])
def test_single_precision_is_read_as_the_decimal_that_was_meant(tmp_path, kind):
    meant = np.resize([0.1, 0.3, 0.7, np.nan, 27.5], 30)
    frame = FRAME.assign(dose=meant.astype("f2" if kind == "float16" else "f4"))
    config = SetupConfig(formula="y ~ I(dose > 0.3) + I(dose == 0.7)", path=str(tmp_path / "a"))
    if kind == "dta":
        frame.drop(columns="site").to_stata(config.path, write_index=False)
    elif kind != "polars":
        frame = frame.astype({"dose": kind})
    given = {"dta": None, "polars": polars.from_pandas(frame)}.get(kind, frame)
    sample, _ = load(config, given)
    meant = meant[meant > 0]
    np.testing.assert_array_equal(sample.data.frame().dose, meant)
    np.testing.assert_array_equal(sample.design[:, 1:], np.c_[meant > 0.3, meant == 0.7])
    assert kind == "category" or frame.dose.dtype.itemsize < 8  # the user's own is as it was


def test_a_file_of_one_column(tmp_path):
    assert read(tmp_path, "y\n1,5\n2,5\n1 000,5\n")[0].data.y.tolist() == [1.5, 2.5, 1000.5]
    assert read(tmp_path, ",y\n0,4\n1,2\n2,7\n")[0].data.y.tolist() == [4, 2, 7]
    assert read(tmp_path, "y\n4.50-\n2.25\n7.00\n")[0].data.y.tolist() == [-4.5, 2.25, 7]


def test_merged_cells(tmp_path):
    frame = FRAME.sort_values("site")
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        frame.to_excel(book, index=False, startrow=2)
        sheet = book.sheets["Sheet1"]
        sheet["A1"], sheet["A2"], sheet["C2"], sheet["D2"] = "Trial 7", "Inputs", "site", "y"
        for cells_merged in ("A1:D1", "A2:B2", "C2:C3", "D2:D3"):
            sheet.merge_cells(cells_merged)
        for lines in frame.set_axis(range(4, 34)).groupby("site").groups.values():
            sheet.merge_cells(f"C{lines[0]}:C{lines[-1]}")
    sample, notices = read(tmp_path, (tmp_path / "book.xlsx").read_bytes())
    assert sample.data.frame().site.tolist() == frame.site.tolist()
    assert any("merged" in notice for notice in notices)


@pytest.mark.parametrize("kind", ["dta", "sav"])
def test_value_labels(tmp_path, kind):
    frame = FRAME[["y"]].assign(arm=[3, 1, 2] * 10, mood=[1, 2, 3, 4, 5] * 6)
    value_labels = {"arm": {1: "None", 2: "low", 3: "-", 9: "lost"}, "mood": {1: "bad", 5: "good"}}
    write = getattr(pyreadstat, f"write_{kind}")
    write(frame, str(tmp_path / "a"), variable_value_labels=value_labels)
    content = (tmp_path / "a").read_bytes()
    sample, notices = read(tmp_path, content)
    assert sample.columns == ["intercept", "arm_low", "arm_-", "mood"]
    assert "Only some values of 'mood' have labels" in notices[1]
    sample, _ = read(tmp_path, gzip.compress(content), numeric="arm", categorical="mood")
    assert sample.data.levels == {"mood": ["bad", "2", "3", "4", "good"]}
    np.testing.assert_array_equal(sample.design[:, 1], frame.arm)
    with pytest.raises(TabMGPError, match="damaged"):
        read(tmp_path, content[:200])


def test_a_code_that_spss_declares_missing_is_missing(tmp_path):
    frame = FRAME.assign(dose=[-99, *FRAME.dose[1:]])
    pyreadstat.write_sav(frame, str(tmp_path / "a"), missing_ranges={"dose": [-99]})
    assert read(tmp_path, (tmp_path / "a").read_bytes())[0].data.n == 29


@pytest.mark.parametrize(
    ("name", "file"), [("ARMF", "formats"), ("ARMF.", "TABLE"), ("armf.", "table")]
)
def test_a_sas_catalog_beside_the_table_gives_the_labels(tmp_path, monkeypatch, name, file):
    """pyreadstat cannot write a catalog, so its reader is stood in for."""
    catalog = SimpleNamespace(value_labels={name: {1.0: "placebo", 2.0: "drug"}})
    monkeypatch.setattr(pyreadstat, "read_sas7bcat", lambda path, encoding: (None, catalog))
    frame = FRAME[["y"]].assign(arm=[2.0, 1.0] * 15)
    pyreadstat.write_xport(frame, str(tmp_path / "a"), variable_format={"arm": "ARMF8."})
    content = (tmp_path / "a").read_bytes()
    (tmp_path / "other.sas7bcat").touch()
    sample, notices = read(tmp_path, content)
    assert sample.columns == ["intercept", "arm"] and "rename it table.sas7bcat" in notices[1]
    (tmp_path / f"{file}.sas7bcat").touch()
    assert read(tmp_path, content)[0].columns == ["intercept", "arm_drug"]


def test_an_option_without_effect_gets_a_notice(tmp_path):
    notices = read(tmp_path, SAVED["parquet"], sheet="a", encoding="cp1250")[1]
    assert sum("has no effect" in notice for notice in notices) == 2
