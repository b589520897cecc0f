"""What the data do not determine is left empty, whatever the order of the levels."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from standins import table, with_classes

import tabmgp
from tabmgp.report.figures import opening

pytestmark = pytest.mark.filterwarnings("ignore::tabmgp.TabMGPWarning")
WHOLE = table(120).assign(arm=np.resize(list("ab"), 120), w=np.resize([1, 2, 3], 120))
HOLED = WHOLE[(WHOLE.arm != "a") | (WHOLE.site != "east")]  # the cell of both baselines
CELLS = HOLED.groupby(["site", "arm"]).y.mean()
GRID = pd.DataFrame({"site": np.repeat(["east", "north", "west"], 2), "arm": list("ab") * 3})


def fit(formula, frame=HOLED, **options):
    return tabmgp.posterior(frame, formula=formula, **{"method": "bb", "draws": 4} | options)


def told(call, *arguments, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = call(*arguments, **options)
    return found, " ".join(str(warning.message) for warning in caught)


def empty(found):
    assert (found.isna().any(axis=1) == found.isna().all(axis=1)).all()
    return found.index[found.estimate.isna()].tolist()


@pytest.mark.parametrize(
    "terms",
    ["site * arm", "relevel(site, 'west') * relevel(arm, 'b')", "0 + site:arm", "arm / site",
     "C(site, Sum) * C(arm, Helmert)", "interaction(site, arm)"],
)  # fmt: skip
def test_an_empty_cell_under_any_coding(terms):
    post = fit(f"y ~ {terms}")
    found, said = told(post.predict, GRID)
    np.testing.assert_allclose(found.estimate, [np.nan, *CELLS])
    assert "Not estimable, and left empty: 1 of 6 predictions" in said

    shares = HOLED.arm.value_counts(normalize=True)
    wanted = [CELLS[site] @ shares for site in ("north", "west")]
    found, said = told(post.means, "site")
    np.testing.assert_allclose(found.estimate, [np.nan, *wanted])
    assert "left empty: site 'east'" in said
    np.testing.assert_allclose(post.contrasts("site").estimate, [np.nan, np.nan, *np.diff(wanted)])
    assert empty(post.means("arm", by="site")) == [("east", "a")]

    within = [np.nan, *(CELLS[site].diff().b for site in ("north", "west"))]
    np.testing.assert_allclose(post.contrasts("arm", "site").estimate, within)
    effects = post.effects(by="site").estimate.unstack().filter(like="arm")
    np.testing.assert_allclose(effects.abs().squeeze(), np.abs(within))
    assert post.effects().filter(like="arm", axis=0).isna().all(axis=None)
    assert not told(post.predict)[1] and not empty(post.predict())


@pytest.mark.parametrize(
    ("classes", "options"),
    [(2, {"cluster": "w"}), (3, {"frequency": "w"}), (0, {"functional": "gamma", "weights": "w"})],
)
def test_with_other_links_and_samplings(classes, options):
    post = fit("y ~ site * arm", with_classes(HOLED, classes) if classes else HOLED, **options)
    each = 3 if classes == 3 else 1
    assert len(empty(post.predict(GRID))) == len(empty(post.means("site"))) == each
    assert len(empty(post.contrasts("site"))) == 2 * each
    assert {key[0] for key in empty(post.effects(by="arm"))} == {"a", "b"}
    assert len(empty(post.effects(by="arm"))) == 3 * each  # both sites in a, and the arm in b


def test_a_difference_may_be_determined_where_its_means_are_not():
    frame = WHOLE.assign(ward=(WHOLE.site == "west").map({True: "upper", False: "lower"}))
    post = fit("y ~ site + ward", frame)
    means = frame.groupby("site").y.mean()
    assert len(empty(post.means("site"))) == 3 and len(empty(post.means("ward"))) == 2
    wanted = [means.north - means.east, np.nan, np.nan]
    np.testing.assert_allclose(post.contrasts("site").estimate, wanted)
    band = post.contrasts("site", simultaneous=True)  # of the one contrast that there is
    pd.testing.assert_frame_equal(band, post.contrasts("site"))
    gamma = fit("y ~ site + ward", frame, functional="gamma")
    assert gamma.contrasts("site", "ward").estimate.notna().tolist() == [True] + [False] * 5


@pytest.mark.parametrize("formula", [None, "y ~ w + dose + mass + total"])
@pytest.mark.parametrize("decimals", [12, 2])
def test_new_rows_must_obey_an_identity_between_columns(formula, decimals):
    frame = WHOLE[["w", "dose", "mass", "y"]].eval("total = 100 * dose + mass / 3")
    post = fit(formula, frame.round({"total": decimals}), target="y")
    new = frame[:4].round({"total": decimals})
    new["total"] += [0, 1, np.nan, 0]
    assert post._result.parameters[-1] == "mass" and empty(post.predict(new)) == [1]
    np.testing.assert_allclose(post.predict(new.drop(columns="total")), post.predict()[:4])
    assert empty(post.effects()) == ["dose", "mass", "total"]
    assert post.effects().estimate["w"] == pytest.approx(post.summary().estimate["w"])
    assert "total = what the" in " ".join(post.plot_predictions("w").get_supxlabel().split())
    assert "'dose', 'mass' then stand for" in str(post.notices)


def test_a_slope_that_one_group_cannot_show():
    frame = WHOLE.assign(dose=WHOLE.dose.where(WHOLE.arm == "b", 0))
    post, treated = fit("y ~ arm * dose", frame), frame[frame.arm == "b"]
    found = post.effects(by="arm").estimate
    assert np.isnan(found["a", "dose"]) and empty(post.effects()) == ["dose", "arm[b]"]
    assert found["b", "dose"] == pytest.approx(np.polyfit(treated.dose, treated.y, 1)[0])
    figure, said = told(post.plot_predictions, "dose", by="arm")
    drawn = [np.isfinite(line.get_ydata()).sum() for line in figure.axes[0].lines]
    assert drawn == [1, 50] and not said  # a group's curve ends where its data do
    figure, said = told(post.plot_predictions, "arm", by="dose")
    assert "2 of 6" in said and "not estimable" in figure.get_supxlabel()


@pytest.mark.parametrize(
    "terms", ["dose + I(dose > 20)", "dose + cut(dose, c(0, 5, 20, 30))", "dose + pmax(dose, 20)"]
)
def test_a_range_that_no_row_is_in(terms):
    assert empty(fit(f"y ~ {terms}").predict({"dose": [4, 25]})) == [1]


@pytest.mark.parametrize(
    "terms",
    ["dose + I(2 * dose)", "log(dose) + log(dose^2)", "w + C(w)", "site + I(site == 'west')",
     "year + I(year^2) + I((year - 2000)^2)"],
)  # fmt: skip
def test_terms_that_always_move_together_cost_no_answer(terms):
    post = fit(f"y ~ {terms}", WHOLE.assign(year=1990 + WHOLE.dose * 3))
    found, said = told(post.effects)
    assert "collinear" in str(post.notices[1:]) and len(found) and not empty(found) and not said


def test_the_table_leaves_out_the_coefficients_that_stand_for_others():
    text, said = told(fit("y ~ dose + site * arm").table)
    filled = [line.split("|")[1].strip() for line in text.splitlines() if ") |" in line][1:]
    assert filled == ["dose"] and "not estimable" in text and "'arm: b'" in said
    text = fit("y ~ relevel(site, 'west') * relevel(arm, 'b')").table()  # that cell is a term
    assert text.count(") |") == 1 + 5 + 1 and "estimable" not in text


def test_a_curve_is_drawn_at_levels_that_occur_together():
    sizes = {("east", "b"): 25, ("north", "a"): 20, ("north", "b"): 2, ("west", "a"): 20}
    cells = pd.DataFrame(np.repeat(list(sizes), list(sizes.values()), 0), columns=["site", "arm"])
    figure = fit("y ~ site * arm + dose", table(67).assign(**cells)).plot_predictions("dose")
    assert np.isfinite(figure.axes[0].lines[0].get_ydata()).all()
    assert "site = east, arm = b" in " ".join(figure.get_supxlabel().split())


def test_the_report_leaves_the_same_answers_empty(run, monkeypatch):
    monkeypatch.setattr("tabmgp.report.figures.catalogue.plots", opening.plots)
    HOLED.to_csv("t.csv", index=False)
    GRID.assign(dose=4).to_csv("new.csv", index=False)
    setup = "setup=csv", "setup.path=t.csv", "setup.formula=y~site*arm+dose", "method=hc3"
    status, out, _ = run(*setup, "setup.predict=new.csv")
    assert status == 0 and "1 of 6 predictions" in " ".join(out.split())

    def lacking(name, key):
        found = pd.read_csv(f"out/it/{name}.csv")
        return found[key][found.estimate.isna()].tolist()

    assert lacking("tables/predictions", "row") == [1]
    assert lacking("tables/effects", "term") == ["site[north]", "site[west]", "arm[b]"]
    assert lacking("tables/means", "value") == ["east", "a"]
    assert lacking("tables/contrasts", "contrast") == ["north - east", "west - east", "b - a"]
    assert set(lacking("figures/curves", "label")) == {"east", "a"}
    assert len(lacking("figures/coefficients", "parameter")) == 4  # all but dose
    text = Path("out/it/tables/effects.md").read_text()
    assert "nan" not in text and "In means.csv, for 'site': Not estimable" in text


WAGE = np.exp(np.random.default_rng(0).normal(14, 2, 120)).round() * (np.arange(120) % 3 > 0)


@pytest.mark.parametrize(
    ("term", "x", "derivative"),
    [
        ("log1p(x)", WAGE, lambda x: 1 / (1 + x)),
        ("log10(x + 0.001)", WAGE, lambda x: 1 / (0.001 + x) / np.log(10)),
        ("asinh(x)", WAGE * np.resize([1, -1], 120), lambda x: (1 + x**2) ** -0.5),
        ("sqrt(x + 0.5)", WAGE, lambda x: 0.5 / (x + 0.5) ** 0.5),
        ("I(1 / (1 - x))", -WAGE, lambda x: (1 - x) ** -2),
        ("log(x)", WAGE + 1e-7, lambda x: 1 / x),
        ("log(x - w + 0.1)", WAGE + WHOLE.w, lambda x: 1 / (x - WHOLE.w + 0.1)),
        ("log(x)", 1.7e9 + WHOLE.mass, lambda x: 1 / x),
        ("I(x^1.5)", WAGE, lambda x: 1.5 * x**0.5),
    ],
    ids=range(9),
)
def test_a_smooth_term_has_its_slope_on_any_scale(term, x, derivative):
    post = fit(f"y ~ {term} + center(x)" if x.min() < 1e9 else f"y ~ {term}", WHOLE.assign(x=x))
    _, bent, *straight = post.summary().estimate
    wanted = bent * derivative(x).mean() + sum(straight)
    assert post.effects().estimate["x"] == pytest.approx(wanted, rel=2e-5)


@pytest.mark.parametrize("term", ["sqrt(x)", "sign(x)", "ifelse(x > 0, log(x), 0)", "x + I(x > 0)"])
def test_a_jump_or_a_vertical_start_has_none(term):
    found, said = told(fit(f"y ~ {term}", WHOLE.assign(x=WAGE)).effects)
    assert found.empty and "no average slope" in said


@pytest.mark.parametrize("term", ["as.logical(k)", "I(k == 1)", "interaction(k)", "sqrt(k)"])
def test_a_jump_between_two_values_is_their_difference(term):
    frame = WHOLE.assign(k=(WHOLE.arm == "b") * 1)
    wanted = frame.groupby("k").y.mean().diff()[1]
    assert fit(f"y ~ {term}", frame).effects().estimate.to_dict() == pytest.approx({"k[1]": wanted})


def test_numbers_in_interaction_are_levels():
    post, cells = fit("y ~ interaction(arm, w)", WHOLE), WHOLE.groupby(["w", "arm"]).y.mean()
    wanted = [(cells[w] - cells[1]).mean() for w in (2, 3)]
    np.testing.assert_allclose(post.effects().estimate[["w[2]", "w[3]"]], wanted)
    assert post._result.sample.seen.levels["w"] == [1, 2, 3]
    with pytest.raises(tabmgp.TabMGPError, match=r"'w' has no level 2\.5"):
        post.predict({"arm": "a", "w": 2.5})
