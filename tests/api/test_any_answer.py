"""Any frame of answers as a table and as a forest plot, and several fits side by side."""

import html
import io
import pickle
import re
import shutil
import subprocess
import warnings

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from standins import table, with_classes

import tabmgp
from tabmgp.report.figures import catalogue, opening

pytestmark = pytest.mark.filterwarnings("ignore::tabmgp.TabMGPWarning")
FRAME = table(90).assign(arm=np.resize(["Cont", "CBT", "FT"], 90), sex=np.arange(90) % 2)
NEW = {"dose": [2, 8], "arm": "FT", "sex": 1}
QUESTIONS = {
    "summary": lambda post, **how: post.summary(**how),
    "effects": lambda post, **how: post.effects(by="sex", **how),
    "means": lambda post, **how: post.means("arm", **how),
    "contrasts": lambda post, **how: post.contrasts("arm", by="site", simultaneous=True, **how),
    "predict": lambda post, **how: post.predict(NEW, **how),
    "new cases": lambda post, **how: post.predict(NEW, interval="prediction", **how),
    "derive": lambda post, **how: post.derive(skewed=lambda t: np.exp(9 * t["dose"]), **how),
}


def fit(formula="y ~ relevel(arm, 'Cont') + dose + C(sex)", frame=FRAME, **options):
    options = {"method": "jackknife", "draws": 20} | options
    return tabmgp.posterior(frame, formula=formula, **options)


@pytest.fixture(scope="module")
def post():
    return fit()


@pytest.fixture(scope="module")
def binary():
    return fit(frame=with_classes(FRAME))


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    pyplot.close("all")


def cells(markdown):
    """Return each row's cells by its label, the header's too."""
    lines = [line for line in markdown.splitlines() if line.startswith("|")]
    rows = [[cell.strip() for cell in line[1:-1].split(" | ")] for line in lines]
    return {row[0]: row[1:] for row in rows if row[0] != "---"}


def labels_of(markdown):
    return list(cells(markdown))[1:]


def numbers(markdown, column=0):
    """Return the medians and the ends [rows, 3] in a column of the table."""
    texts = [row[column] for row in list(cells(markdown).values())[1:]]
    return np.array([re.findall(r"-?[\d.]+", text) for text in texts if "(" in text], float)


def drawn(figure):
    """Return the medians and the ends [rows, 3] in a forest plot."""
    (ax,) = figure.axes
    ends = [segment[:, 0] for segment in ax.collections[0].get_segments()]
    return np.column_stack([ax.lines[-1].get_xdata(), ends])


def assert_as_rounded(shown, exact):
    """Assert that the numbers differ by no more than a small share of their intervals' widths."""
    exact = np.asarray(exact)
    assert shown.shape == exact.shape
    assert (np.abs(shown - exact) <= 0.02 * (exact[:, 2:] - exact[:, 1:2])).all()


@pytest.mark.parametrize("question", QUESTIONS)
def test_a_table_and_a_plot_show_the_medians_of_any_frame_in_its_order(post, question):
    ask = QUESTIONS[question]
    wanted = ask(post, level=0.8, median=True)[["median", "lower", "upper"]].iloc[::-1]
    rows = ask(post, level=0.8).iloc[::-1]
    assert list(rows) == ["estimate", "mean", "sd", "lower", "upper"]

    text = post.table(rows=rows)
    assert_as_rounded(numbers(text), wanted)
    assert "80% interval" in text.splitlines()[0] and "95%" not in text
    assert ("simultaneous" in text) == (question == "contrasts")
    assert ("Posterior medians" in text) == (question != "new cases")

    figure = post.plot_intervals(rows)
    np.testing.assert_allclose(drawn(figure), wanted)
    ticks = [tick.get_text().replace("\n", " ") for tick in figure.axes[0].get_yticklabels()]
    assert ticks == labels_of(text)
    has_line = len(figure.axes[0].lines) == 2
    assert has_line == (question in ("summary", "effects", "contrasts"))


def test_the_labels_are_for_readers(post, binary):
    def labels(rows, of=post):
        return labels_of(of.table(rows=rows))

    compared = ["arm: CBT vs Cont", "arm: FT vs Cont", "dose", "sex: 1 vs 0"]
    assert labels(post.summary()) == ["Intercept", *compared]
    assert labels(binary.summary(), binary) == ["Intercept", *compared]
    assert sorted(labels(post.effects())) == compared
    assert labels(post.means("arm")) == ["arm: CBT", "arm: Cont", "arm: FT"]
    assert labels(post.contrasts("arm", by="sex"))[-1] == "arm: FT vs Cont (sex: 1)"
    assert labels(post.predict(NEW)) == ["dose = 2", "dose = 8"]
    assert "All rows are at arm = FT, sex = 1." in post.table(rows=post.predict(NEW))
    assert labels(post.predict(pd.DataFrame(NEW, ["Ann", "Bo"]))) == ["Ann", "Bo"]
    assert [ax.get_title() for ax in binary.plot().axes] == ["Intercept", *compared]

    classes = fit("y ~ arm", with_classes(FRAME, 3))
    assert labels(classes.contrasts("arm"), classes)[1] == "arm: Cont vs CBT (y: b)"
    nested = fit("y ~ arm + arm:dose + C(site, Sum) + dose:C(sex)")
    assert "arm: CBT × dose" in labels(nested.summary(), nested)  # each arm has its own slope
    assert "site: east vs the average of its levels" in labels(nested.summary(), nested)


def test_labels_rename_columns_levels_rows_and_headings(post):
    labels = {"arm": "Treatment", "Cont": "control", "FT - CBT": "Key", "Contrast": "Arms"}
    text = post.table(rows=post.contrasts("arm"), labels=labels)
    wanted = ["Treatment: control vs CBT", "Key", "Treatment: FT vs control"]
    assert list(cells(text)) == ["Arms", *wanted]
    assert "y on dose, Treatment and sex" in text

    labels = {"dose": "Dose", "C(sex)[T.1.0]": "Male", "arm: FT vs Cont": "Family", "y": "Gain"}
    figure = post.plot_intervals(labels=labels)
    ticks = [tick.get_text() for tick in figure.axes[0].get_yticklabels()]
    assert ticks == ["arm: CBT vs Cont", "Family", "Dose", "Male"]
    assert "Gain" in figure.axes[0].get_xlabel()
    assert {"Family", "Dose", "Male"} <= set(cells(post.table(labels=labels)))
    (ax,) = post.plot_predictions("dose", labels=labels).axes
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Dose", "the mean of Gain")
    assert "log(Dose)" in cells(fit("y ~ log(dose)").table(labels={"dose": "Dose"}))


def test_names_may_be_swapped():
    post = fit("y ~ dose + mass")
    swap = {"dose": "mass", "mass": "dose"}
    assert labels_of(post.table(labels=swap))[1:] == ["mass", "dose"]
    assert labels_of(post.table(rows=post.effects(), labels=swap)) == ["mass", "dose"]


@pytest.mark.parametrize("term", ["factor(race)", "race"])
def test_a_code_that_two_columns_share_is_renamed_in_one_or_with_a_warning(term):
    frame = FRAME.assign(race=np.arange(90) % 3 + 1, low=(FRAME.y < 10).astype(int))
    categorical = "race" if term == "race" else None
    post = fit(f"low ~ {term} + dose", frame.drop(columns="y"), categorical=categorical)
    with pytest.warns(tabmgp.TabMGPWarning, match="renamed 1 to 'white' in each of 'low'"):
        post.table(labels={1: "white"})

    labels = {("race", 1): "white", ("race", 2): "black", ("low", 1): "light"}
    with warnings.catch_warnings(action="error"):
        coefficients = post.table(labels=labels)
        contrasts = post.table(rows=post.contrasts("race"), labels=labels)
    assert {"race: white", "race: black", "race: 3"} <= set(labels_of(coefficients))
    assert "low: light vs 0" in coefficients
    assert labels_of(contrasts)[0] == "race: black vs white"


def test_only_a_label_that_names_nothing_is_warned_of(post):
    with warnings.catch_warnings(action="error"):
        post.table(rows=post.means("arm"), labels={"mass": "Mass", "west": "West"})
    with pytest.warns(tabmgp.TabMGPWarning, match="'doze'") as said:
        post.table(labels={"doze": "Dose"})
    assert said[0].filename == __file__


def test_a_ratio_has_a_log_axis_a_line_at_one_and_the_units_of_its_table():
    post = fit("y ~ mass + arm", with_classes(FRAME))  # a unit of mass is tiny
    figure = post.plot_intervals()
    (ax,) = figure.axes
    assert ax.get_xscale() == "log" and list(ax.lines[0].get_xdata()) == [1, 1]
    assert ax.get_xlabel() == "odds ratio for y: b vs a"
    wanted = np.exp(post.summary(median=True)[["median", "lower", "upper"]][1:])
    np.testing.assert_allclose(drawn(figure), wanted)
    assert_as_rounded(numbers(post.table(), column=2), wanted)
    np.testing.assert_allclose(drawn(post.plot_intervals(post.summary().tail(1))), wanted[-1:])


def test_a_ratio_of_means_is_drawn_as_a_ratio_and_says_what_was_held_fixed(binary):
    young, old = (binary.contrasts("arm", ratio=True, at={"dose": dose}) for dose in (2, 8))
    text = binary.table(rows=young)
    assert cells(text)["Contrast"] == ["Risk ratio (95% interval)"] and "fixed: dose = 2." in text
    both = pd.concat([young[:1], old[:1]])
    assert labels_of(binary.table(rows=both)) == [f"arm: Cont vs CBT (dose = {d})" for d in (2, 8)]
    figure = binary.plot_intervals(both)
    (ax,) = figure.axes
    assert ax.get_xscale() == "log" and list(ax.lines[0].get_xdata()) == [1, 1]
    np.testing.assert_allclose(drawn(figure)[:, 1:], both[["lower", "upper"]])
    with pytest.raises(tabmgp.TabMGPError, match="mixes ratios"):
        binary.table(rows=pd.concat([young, binary.contrasts("arm")]))


def test_the_coefficients_of_a_logarithm_are_shown_as_ratios_in_any_base():
    post = fit("log10(y) ~ arm")
    wanted = 10 ** post.summary(median=True)[["median", "lower", "upper"]][1:]
    text = post.table(labels={"y": "Gain"})
    assert_as_rounded(numbers(text, column=2), wanted)
    assert "geometric mean ratio for Gain" in text and "of log10(Gain) on arm" in text
    np.testing.assert_allclose(drawn(post.plot_intervals()), wanted)
    assert "Warning" not in post.table(rows=post.means("arm", geometric=True))
    assert "Warning" not in post.table(rows=post.effects())


def test_an_ordinal_fit_states_its_order_and_its_sign():
    frame = FRAME.assign(y=pd.qcut(FRAME.y, 3, labels=["small", "medium", "large"]))
    post = fit("y ~ dose + arm", frame, functional="ordinal")
    labels = {"small": "S"}
    assert labels_of(post.table(labels=labels))[-2:] == ["Cut: S / medium", "Cut: medium / large"]
    for text in (post.table("html", labels=labels), post.methods_paragraph(labels=labels)):
        assert "S < medium < large" in html.unescape(text) and "favours the higher" in text
    figure = post.plot_intervals()
    assert figure.axes[0].get_xlabel() == "odds ratio for a higher class of y"
    np.testing.assert_allclose(drawn(figure)[:, 0], np.exp(post.summary(median=True)["median"][:3]))


def test_the_reports_figure_has_the_units_of_its_table(run, monkeypatch):
    plots = []
    monkeypatch.setattr(catalogue, "plots", lambda cells: plots.extend(opening.plots(cells)) or [])
    FRAME.to_csv("t.csv", index=False)
    formula = "y ~ mass + relevel(arm, 'Cont')"
    assert run("setup=csv", "setup.path=t.csv", f"setup.formula={formula}", "method=hc3")[0] == 0
    of_arms, of_mass = plots[0].figure.axes  # a unit of mass could not be seen beside the arms
    assert of_arms.get_yticklabels()[0].get_text() == "arm: CBT vs Cont"
    table = pd.read_csv("out/it/tables/posterior.csv").set_index("parameter")
    np.testing.assert_allclose(of_mass.lines[-1].get_xdata(), table["median"]["mass"])


HANDLINGS = {
    "sorted": lambda rows: rows.sort_values("mean", ascending=False).sort_index().loc[rows.index],
    "reset": lambda rows: rows.reset_index(),
    "renumbered": lambda rows: rows.reset_index(drop=True),
    "two columns": lambda rows: rows[["lower", "upper"]],
    "joined": lambda rows: pd.concat([rows[:2], pd.DataFrame(rows[2:].to_dict())]).set_axis(
        rows.index
    ),
    "pickled": lambda rows: pickle.loads(pickle.dumps(rows)),
}


@pytest.mark.parametrize("handling", HANDLINGS)
def test_a_frame_keeps_its_meaning_when_it_is_handled(post, handling):
    rows = post.contrasts("arm", by="sex", level=0.9)  # both sexes have the same numbers
    assert post.table(rows=HANDLINGS[handling](rows)).count("90%") == 2
    if handling != "renumbered":  # nothing then tells the sexes apart
        assert post.table(rows=HANDLINGS[handling](rows)) == post.table(rows=rows)


def test_a_frame_is_read_by_a_loaded_posterior_and_written_to_parquet(post, tmp_path):
    rows = post.effects()
    post.save(tmp_path / "it.nc")
    assert tabmgp.load(tmp_path / "it.nc").table(rows=rows) == post.table(rows=rows)
    pytest.importorskip("pyarrow")
    again = pd.read_parquet(io.BytesIO(rows.to_parquet()))
    assert tabmgp.load(tmp_path / "it.nc").table(rows=again) == post.table(rows=rows)


def test_a_sorted_prediction_keeps_its_own_features(post):
    rows = post.predict(NEW).iloc[::-1].reset_index(drop=True)
    assert labels_of(post.table(rows=rows)) == ["dose = 8", "dose = 2"]
    assert labels_of(post.table(rows=rows.set_axis(["high", "low"]))) == ["high", "low"]


def test_changed_numbers_get_no_stale_median_or_unit(binary):
    with pytest.raises(tabmgp.TabMGPError, match="median=True"):
        binary.table(rows=100 * binary.means("arm"))
    percent = 100 * binary.means("arm", level=0.9, median=True)
    text = binary.table(rows=percent)
    assert_as_rounded(numbers(text), percent[["median", "lower", "upper"]])
    assert cells(text)["Level"] == ["Median (90% interval)"] and "probability" not in text

    own = pd.DataFrame({"median": [2.0], "lower": [1.0], "upper": [3.0]}, ["mine"])
    assert "%" not in binary.table(rows=own)
    assert "50% interval" in binary.table(level=0.5, rows=own)


@pytest.mark.parametrize(
    ("ask", "cause"),
    [
        (lambda p: p.table(rows=fit(seed=1).effects()), "another posterior's"),
        (lambda p: p.table(level=0.9, rows=p.effects()), "holds 95% intervals"),
        (lambda p: p.table(rows=pd.concat([p.effects(), p.effects(0.5)])), "different levels"),
        (lambda p: p.table(rows=p.draws), "no columns lower and upper"),
        (lambda p: p.table(rows=p.effects().iloc[0]), "keep it a frame"),
        (lambda p: p.plot_intervals(p.effects()[:0]), "empty"),
        (lambda p: p.table(rows=-p.effects(median=True)), "swap"),
        (lambda p: p.plot_intervals(p.predict()), "too many"),
        (lambda p: p.table(p.effects()), "markdown"),
        (lambda p: p.table(labels=["Dose"]), "give a dict"),
        (lambda p: p.table(level=95), "level"),
        (lambda p: tabmgp.table([p, p]), "dict of posteriors"),
        (lambda p: tabmgp.table({"a": p}, rows=p.effects()), "every posterior"),
    ],
)
def test_what_cannot_be_shown_is_refused(post, ask, cause):
    with pytest.raises(tabmgp.TabMGPError, match=cause):
        ask(post)


def test_fits_side_by_side_share_only_the_rows_that_mean_the_same(post, binary):
    crude = fit("y ~ arm", FRAME[:60])  # whose baseline is CBT
    text = tabmgp.table({"crude": crude, "adjusted": post}, level=0.9)
    rows = cells(text)
    assert rows["Term"] == ["crude", "adjusted"] and rows["Rows"] == ["60", "90"]
    assert rows["arm: FT vs CBT"][1] == "" and rows["arm: FT vs Cont"][0] == ""
    assert_as_rounded(
        numbers(text, 1), post.summary(0.9, median=True)[["median", "lower", "upper"]]
    )
    assert text.count("90% intervals") == 1 and text.count("Fitted to") == 2

    text = tabmgp.table({"a": post, "b": binary})
    assert cells(text)["Shown"] == ["coefficient", "odds ratio"]
    np.testing.assert_array_equal(numbers(text, 1), numbers(binary.table(), 2))
    of_answers = tabmgp.table({"a": crude, "b": post}, rows=lambda each: each.contrasts("arm"))
    assert all(all(row) for row in cells(of_answers).values())


def test_a_groups_curve_ends_where_its_data_end():
    frame = FRAME[(FRAME.site != "west") | (FRAME.dose < 5)]
    frame = frame.assign(dose=frame.dose.where(frame.site != "north", 3.0))
    (ax,) = fit("y ~ dose + site", frame).plot_predictions("dose", by="site").axes
    for line, (_, rows) in zip(ax.lines, frame.groupby("site"), strict=True):
        x = line.get_xdata()
        assert (x.min(), x.max()) == (rows.dose.min(), rows.dose.max())
    assert ax.lines[1].get_marker() == "o"  # a line of one point would not be seen


def test_users_text_stays_text_and_a_wide_or_long_table_fits_its_page(tmp_path):
    odd = [r"$\oops{$ 5% a_b", "<b>a|b</b>", "a rather long level that goes on and on and on"]
    post = fit("y ~ arm * dose", FRAME.assign(arm=np.resize(odd, 90)))
    rows = post.contrasts("arm", by="site", simultaneous=True)
    labels = {"y": r"$\oops{$ & y"}
    post.plot_intervals(rows, labels=labels).savefig(io.BytesIO(), format="png", dpi=20)
    assert "<b>" not in post.table("html", rows=rows, labels=labels)
    if not shutil.which("pdflatex"):
        pytest.skip("needs pdfLaTeX")
    tables = [
        post.table("latex", rows=rows, labels=labels),
        post.table("latex", rows=post.predict()),
        tabmgp.table({f"[{name}] #1": post for name in "abc"}, "latex"),
    ]
    document = [r"\documentclass{article}\usepackage{booktabs}\begin{document}", *tables]
    (tmp_path / "t.tex").write_text("\n\n".join([*document, r"\end{document}"]))
    command = ["pdflatex", "-halt-on-error", "-draftmode", "t.tex"]
    log = subprocess.run(command, cwd=tmp_path, check=True, capture_output=True).stdout
    assert b"Overfull" not in log
