"""LaTeX output sets people's units and names, and compiles with booktabs alone."""

import shutil
import subprocess
import unicodedata

import pytest
from pylatexenc.latex2text import LatexNodes2Text
from pylatexenc.latexencode import get_builtin_uni2latex_dict
from standins import table

import tabmgp
from tabmgp.report.tables.markup import latex_text
from tabmgp.report.tables.table import Bold

PLACES = ["Łódź", "Plzeň", "İzmir", "Győr", "Århus", "Straße", "São Tomé", "Dąbrowa", "Þórshöfn"]
UNITS = ["m²", "≥ 5 °C", "λ ≤ 3", "Δ€", "‰", "ς Ω", "a – b", "∞"]
STACKED = ["Timișoara", "Hà Nội", "Hải Phòng", "Huế", "Cần Thơ", "Ọ̀yọ́", "x̄", "β̂", "㎎", "⅓", "CO₂"]


@pytest.mark.parametrize("text", PLACES + UNITS, ids=ascii)
def test_a_reader_of_latex_gets_the_text_back(text):
    latex = latex_text(text).replace(r"\fontencoding{T1}\selectfont", "")
    assert unicodedata.normalize("NFC", LatexNodes2Text().latex_to_text(latex)) == text


@pytest.mark.parametrize("text", STACKED, ids=ascii)
def test_marks_that_have_no_command_together_are_set_one_by_one(text):
    latex = latex_text(text)
    assert "U+" not in latex
    assert max(latex) <= "ÿ"


def test_an_accent_is_the_same_whether_it_is_one_character_or_two():
    assert latex_text(unicodedata.normalize("NFD", "Łódź")) == latex_text("Łódź")


def test_a_fraction_does_not_run_into_the_number_before_it():
    assert latex_text("1⅓") == r"1\ensuremath{\frac{1}{3}}"


def test_what_needs_a_package_is_written_as_its_code():
    assert latex_text("中ж\x07") == "(U+4E2D)(U+0436)(U+0007)"


@pytest.mark.filterwarnings("ignore::tabmgp.TabMGPWarning")
def test_a_posteriors_table_sets_its_names():
    frame = table(40).rename(columns={"dose": "µg/m²"}).replace({"west": "Łódź"})
    latex = tabmgp.posterior(frame, "y", method="hc3").table("latex")
    assert r"{\textmu}g/m{\texttwosuperior} &" in latex
    assert r"site: {\L}ód{\'z} &" in latex


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_every_character_compiles_also_in_bold_and_in_a_caption(tmp_path):
    codes = sorted({*range(0x2300), *get_builtin_uni2latex_dict()})
    lines = [latex_text("".join(map(chr, codes[i : i + 8]))) for i in range(0, len(codes), 8)]
    names = " ".join(PLACES + UNITS + STACKED)
    document = [
        r"\documentclass{article}\tracinglostchars=3\begin{document}\listoftables",
        *lines,
        latex_text(Bold(names)),
        rf"\begin{{table}}\caption{{{latex_text(names)}}}\end{{table}}",
        r"\end{document}",
    ]
    (tmp_path / "all.tex").write_text("\n\n".join(document), encoding="utf-8")
    for _ in range(2):  # the second run reads the caption back
        command = ["pdflatex", "-halt-on-error", "-draftmode", "all"]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True)
        assert done.returncode == 0, done.stdout[-800:]
