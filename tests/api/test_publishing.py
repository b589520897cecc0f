"""Means, contrasts, subgroups, statistics, and the table and figure for a paper."""

import itertools
import shutil
import subprocess
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.metrics import roc_auc_score
from standins import table, with_classes

import tabmgp

pytestmark = pytest.mark.filterwarnings("ignore::tabmgp.TabMGPWarning")
FRAME = table(90).assign(arm=np.resize(list("cab"), 90), sex=np.arange(90) % 2, w=np.arange(1, 91))


def fit(formula, frame=FRAME, **options):
    return tabmgp.posterior(frame, formula=formula, **{"method": "jackknife"} | options)


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ arm + dose",
        "y ~ relevel(arm, 'b') * log(dose) + site",
        "y ~ 0 + arm:site",
        "y ~ C(arm, Sum) * sex + poly(dose, 2)",
    ],
)
@pytest.mark.parametrize(
    ("classes", "options"),
    [(0, {}), (0, {"functional": "gamma", "weights": "w"}), (2, {}), (3, {})],
)
def test_means_and_contrasts_are_predictions_averaged_by_hand(formula, classes, options):
    frame = with_classes(FRAME, classes) if classes else FRAME
    post = fit(formula, frame, method="bb", draws=2, **options)

    def by_hand(rows, arm):
        each = post.predict(rows.assign(arm=arm)).estimate.to_numpy().reshape(len(rows), -1)
        return np.average(each, 0, rows.w if options else None)

    for by, groups in ((None, [frame]), ("site", [rows for _, rows in frame.groupby("site")])):
        wanted = np.array([[by_hand(rows, arm) for arm in "abc"] for rows in groups])
        np.testing.assert_allclose(post.means("arm", by).estimate, wanted.ravel(), atol=1e-9)
        pairs = wanted[:, [1, 2, 2]] - wanted[:, [0, 0, 1]]
        found = post.contrasts("arm", by)
        np.testing.assert_allclose(found.estimate, pairs.ravel(), atol=1e-9)
        assert list(found.index.unique("contrast")) == ["b - a", "c - a", "c - b"]


def test_a_contrast_has_the_interval_of_the_same_function_of_the_coefficients():
    post = fit("y ~ arm + dose", method="tabmgp", model="mini", draws=15, steps=60)
    wanted = post.derive(it=lambda t: t["arm[T.c]"] - t["arm[T.b]"])
    np.testing.assert_allclose(post.contrasts("arm").loc[["c - b"]], wanted, atol=1e-7)


def test_the_band_over_all_pairs_is_tukeys():
    frame = pd.DataFrame(
        {"arm": np.resize(list("abcd"), 2000), "y": np.random.default_rng(0).normal(size=2000)}
    )
    post = fit("y ~ arm", frame)
    each, together = post.contrasts("arm"), post.contrasts("arm", simultaneous=True)
    factor = stats.studentized_range.ppf(0.95, 4, 1996) / 2**0.5 / 1.96
    np.testing.assert_allclose(
        (together.upper - together.lower) / (each.upper - each.lower), factor, rtol=0.04
    )


@pytest.mark.parametrize("classes", [0, 2])
def test_no_data_only_contrast_depends_on_the_order_of_the_levels(classes):
    frame = with_classes(FRAME, classes) if classes else FRAME
    one, other = (
        fit("y ~ arm + dose", frame.assign(arm=pd.Categorical(frame.arm, list(order)))).contrasts(
            "arm"
        )
        for order in ("abc", "cba")
    )
    turned = -other.loc[["a - b", "a - c", "b - c"], ["estimate", "upper", "lower"]]
    np.testing.assert_allclose(turned, one[["estimate", "lower", "upper"]], atol=1e-7)


def test_effects_within_subgroups():
    post = fit("y ~ dose * site")
    found = post.effects(by="site")
    assert found.index.names == ["site", "term"]
    wanted = post.derive(it=lambda t: t["dose"] + t["dose:site[T.west]"])
    np.testing.assert_allclose(found.loc[[("west", "dose")]], wanted, atol=1e-6)
    assert list(post.effects(by="sex").index.unique("sex")) == [0, 1]  # which is in no term


@pytest.mark.parametrize(
    ("ask", "cause"),
    [
        (lambda p: p.means("dose"), "number with 9. values|number with 8. values"),
        (lambda p: p.means("site"), "in no term"),
        (lambda p: p.contrasts("arm", by="arm"), "what is compared"),
        (lambda p: p.effects(by="y"), "is the target"),
        (lambda p: p.plot_predictions("doze"), "did you mean 'dose'"),
        (lambda p: p.table("word"), "markdown"),
    ],
)
def test_a_question_without_an_answer(ask, cause):
    with pytest.raises(tabmgp.TabMGPError, match=cause):
        ask(fit("y ~ arm + dose"))


def test_a_statistic_has_the_draws_of_the_same_functional():
    options = {"model": "mini", "draws": 6, "steps": 40, "guard": False, "features": ["dose"]}
    wanted = tabmgp.posterior(FRAME, formula="y ~ 1", **options)
    post = tabmgp.posterior(FRAME, "y", statistic=lambda frame, w: w @ frame.y, **options)
    np.testing.assert_allclose(post.draws.statistic, wanted.draws.intercept)
    named = wanted.refit(statistic=lambda frame, w: {"mean": w @ frame.y, "dose": w @ frame.dose})
    np.testing.assert_allclose(named.draws["mean"], wanted.draws.intercept)


def test_a_statistic_gets_the_users_own_labels(tmp_path):
    def auc(frame, weights):
        return roc_auc_score(frame.y, frame.dose + (frame.site == "west"), sample_weight=weights)

    frame = FRAME.assign(y=FRAME.y > 10)
    post = tabmgp.posterior(frame, "y", statistic=auc, method="jackknife", draws=5, weights="w")
    assert post.summary().estimate["auc"] == pytest.approx(auc(frame, frame.w))
    post.save(tmp_path / "it.nc")
    assert tabmgp.load(tmp_path / "it.nc").table() == post.table()


@pytest.mark.parametrize(
    ("statistic", "cause"),
    [
        (lambda frame, w: frame.doze.mean(), "did you mean 'dose'"),
        (lambda frame: 1, "f\\(frame, weights\\)"),
        (lambda frame, w: frame.y.to_numpy(), "finite number"),
        (lambda frame, w: np.nan, "finite number"),
    ],
)
def test_a_faulty_statistic(statistic, cause):
    with pytest.raises(tabmgp.TabMGPError, match=cause):
        tabmgp.posterior(FRAME, "y", statistic=statistic, model="mini")


def cells(markdown):
    rows = [line.strip("| ").split(" | ") for line in markdown.splitlines() if line[:1] == "|"]
    return {row[0]: row[1:] for row in rows}


def test_the_table_has_readable_terms_reference_levels_and_ratios():
    post = fit(
        "y ~ relevel(arm, 'b') * dose + C(sex) + I(mass^2)", with_classes(FRAME), method="firth"
    )
    rows, wanted = cells(post.table()), post.summary(median=True).loc["dose_b"]
    assert list(rows)[2:] == [
        "Intercept", "arm: b", "arm: a", "arm: c", "dose", "sex: 0", "sex: 1", "mass^2",
        "arm: a × dose", "arm: c × dose",
    ]  # fmt: skip
    assert rows["arm: b"][0] == "reference" and rows["Term"][2].startswith("Odds ratio")
    coefficient, _, ratio = (
        [float(v.strip("(),")) for v in cell.strip("\\<> ").split()] for cell in rows["dose"]
    )
    ends = wanted[["median", "lower", "upper"]].to_numpy(float)
    np.testing.assert_allclose(coefficient, ends, atol=0.06 * wanted.sd)
    np.testing.assert_allclose(np.log(ratio), ends, atol=0.06 * wanted.sd)
    other = post.summary(median=True).loc["C(sex)[T.1.0]_b"]
    assert float(rows["sex: 1"][1]) == pytest.approx(
        stats.norm.cdf(other["median"] / other.sd), abs=0.006
    )


def test_users_text_stays_text_in_the_table(tmp_path):
    odd = ["<b>a|b</b>", r"50% & $x_1$ \input{f}", "[*c*]"]
    post = tabmgp.posterior(FRAME[["y"]].assign(**{"g#": np.resize(odd, 90)}), "y", method="hc3")
    assert {line.count("|") - line.count("\\|") for line in post.table().splitlines()[:6]} == {4}
    texts, parser = [], HTMLParser()
    parser.handle_data = texts.append
    parser.feed(post.table("html"))
    assert {f"g#: {level}" for level in odd} <= set(texts)
    if not shutil.which("pdflatex"):
        pytest.skip("needs pdfLaTeX")
    body = (
        r"\documentclass{article}\usepackage{booktabs}\begin{document}" + "\n" + post.table("latex")
    )
    (tmp_path / "t.tex").write_text(body + r"\end{document}")
    subprocess.run(
        ["pdflatex", "-halt-on-error", "t.tex"], cwd=tmp_path, check=True, capture_output=True
    )


def test_the_figure_has_the_predictions_and_the_data():
    post = fit("y ~ dose * site + sex")
    (ax,) = post.plot_predictions("dose", by="site").axes
    for line, site in zip(ax.lines, ("east", "north", "west"), strict=True):
        wanted = post.predict({"dose": line.get_xdata(), "site": site, "sex": 1}, median=True)
        np.testing.assert_allclose(line.get_ydata(), wanted["median"], atol=1e-6)
    dots = itertools.chain(*(c.get_offsets() for c in ax.collections[::2]))
    assert sorted(y for _, y in dots) == sorted(FRAME.y)
    for feature, count in (("site", 3), ("sex", 2)):
        (line,) = post.plot_predictions(feature).axes[0].lines
        assert line.get_linestyle() == "None" and len(line.get_xdata()) == count
