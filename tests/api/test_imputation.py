"""`imputation=`: one posterior over the completed copies of a table."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import tabmgp
from tabmgp.config import SetupConfig
from tabmgp.data import copies
from tabmgp.data.tables import table
from tabmgp.notices import Kind, kind_of
from tabmgp.streams import Streams

pytestmark = pytest.mark.filterwarnings("ignore::tabmgp.TabMGPWarning")
N = 60
FORMULA = "y ~ x + g"


def imputed(count=20, shift=0.0):
    """mice's long table. Half of y is imputed, with a slope that differs from copy to copy."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=N)
    rows = np.arange(N)
    original = pd.DataFrame({".id": rows + 1, "x": x, "g": np.where(rows % 3, "a", "b")})
    original["y"] = np.where(rows < N / 2, x + rng.normal(size=N), np.nan)
    original["site"] = rows // 3
    original["w"] = 1 + rows % 4
    frames = [original.assign(**{".imp": 0})]
    for number in range(1, count + 1):
        filled = (1 + 0.4 * rng.normal()) * x + rng.normal(size=N)
        copy = original.assign(y=original.y.fillna(pd.Series(filled)), x=x + shift * number)
        frames.append(copy.assign(**{".imp": number}))
    return pd.concat(frames, ignore_index=True)


LONG = imputed()


def fit(long=LONG, **arguments):
    defaults = {"formula": FORMULA, "imputation": ".imp", "method": "jackknife"}
    return tabmgp.posterior(long, **defaults | arguments)


def rubin(fit_of_copy, long=LONG):
    """The slope's estimate, its total sd, and the share of its variance due to imputation."""
    fits = [fit_of_copy(copy) for number, copy in long.groupby(".imp") if number]
    slopes, errors = np.transpose(fits)
    between = (1 + 1 / len(fits)) * slopes.var(ddof=1)
    total = np.mean(errors**2) + between
    return slopes.mean(), np.sqrt(total), between / total


def hc3(copy):
    ols = smf.ols(FORMULA, copy).fit(cov_type="HC3")
    return ols.params["x"], ols.bse["x"]


def read(long, **setup):
    config = SetupConfig(**{"formula": FORMULA, "imputation": ".imp"} | setup)
    sample, notices = table.load(config, long)
    return sample, [notice for notice in notices if kind_of(notice) is Kind.IMPUTATION]


def test_a_closed_form_follows_rubins_rules():
    estimate, sd, share = rubin(hc3)
    assert share > 0.5  # so that a fit to one copy, or to the stack, would be far off
    slope = fit(method="hc3").summary().loc["x"]
    assert [slope.estimate, slope["mean"], slope.sd] == pytest.approx([estimate, estimate, sd])

    fit_of_one = smf.ols("y ~ 0 + x", LONG[LONG[".imp"] == 1]).fit()
    alone = fit(method="hc3", formula="y ~ 0 + x").summary().loc["x"]

    def one_slope(copy):
        ols = smf.ols("y ~ 0 + x", copy).fit(cov_type="HC3")
        return ols.params["x"], ols.bse["x"]

    estimate, sd, share = rubin(one_slope)
    complete = fit_of_one.df_resid
    observed = (complete + 1) / (complete + 3) * complete * (1 - share)
    freedom = 1 / (share**2 / 19 + 1 / observed)  # Barnard and Rubin (1999)
    assert [alone.lower, alone.upper] == pytest.approx(
        stats.t.interval(0.95, freedom, estimate, sd)
    )


@pytest.mark.parametrize("design", [{}, {"cluster": "site"}, {"weights": "w"}, {"frequency": "w"}])
def test_the_draws_have_rubins_spread(design):
    def of_copy(copy):
        slope = fit(copy, imputation=None, method="hc3", **design).summary().loc["x"]
        return slope.estimate, slope.sd

    long = LONG[LONG[".imp"] <= 12]
    estimate, sd, _ = rubin(of_copy, long)
    post = fit(long, **design)
    assert post.summary().estimate["x"] == pytest.approx(estimate)
    assert post.sample(4000).x.std() == pytest.approx(sd, rel=0.1)


def test_the_model_shares_its_rollouts_among_the_copies(tmp_path):
    post = fit(method="tabmgp", model="mini", features=["x", "g"], steps=100)
    assert len(post.draws) == 100
    assert post.full_rollouts <= 67
    assert post.notices[0].startswith(f"Regression of 'y' on {N} of {N} rows.")
    estimate, sd, _ = rubin(hc3)
    assert post.sample(4000).x.std() == pytest.approx(sd, rel=0.1)
    assert post.summary(median=True)["median"]["x"] == pytest.approx(estimate, abs=0.5 * sd)
    pd.testing.assert_frame_equal(post.without_model().draws, fit().draws)

    post.save(tmp_path / "imputed.nc")
    loaded = tabmgp.load(tmp_path / "imputed.nc")
    pd.testing.assert_frame_equal(loaded.effects(), post.effects())
    with pytest.raises(tabmgp.TabMGPError, match="imputed copies are not kept"):
        post.refit(formula="y ~ x")


@pytest.mark.parametrize("method", ["jackknife", "bb"])
def test_a_draw_averages_over_the_rows_of_its_own_copy(method):
    # Shifting x moves each copy's intercept by far, and leaves the mean response where it was.
    steps = {"steps": 50} if method == "bb" else {}
    plain = fit(imputed(5), method=method, **steps).means("g")
    shifted = fit(imputed(5, shift=10), method=method, **steps).means("g")
    columns = ["mean", "sd", "lower", "upper"]
    np.testing.assert_allclose(shifted[columns], plain[columns], atol=1e-6)


def test_a_group_must_be_in_every_copy():
    long = imputed(3).assign(rare=lambda t: np.where(t.index == N + 5, "yes", "no"))
    with pytest.raises(tabmgp.TabMGPError, match="no row in which 'rare' is 'yes'"):
        fit(long).effects(by="rare")
    with pytest.raises(tabmgp.TabMGPError, match=r"copy 2 of the 3 .* does not vary"):
        fit(long, formula="y ~ x + rare")


def test_the_order_of_the_long_table_does_not_matter():
    shuffled = LONG.sample(frac=1, random_state=0)
    pd.testing.assert_frame_equal(fit(shuffled).draws, fit().draws)


def test_the_original_is_left_out_however_it_is_named():
    spss = LONG.rename(columns={".imp": "Imputation_"})
    spss["Imputation_"] = spss.Imputation_.astype(str).replace("0", "Original data")
    own = LONG.rename(columns={".imp": "copy"})
    for long, name in [(LONG, ".imp"), (spss, "Imputation_"), (own, "copy")]:
        sample, notices = read(long, imputation=name)
        assert (sample.units.copies, copies.typical(sample).data.n, len(notices)) == (20, N, 1)
        assert not {name, ".id"} & set(sample.data.features)

    from_zero = own[own["copy"] > 0].assign(copy=lambda t: t["copy"] - 1)
    sample, notices = read(from_zero, imputation="copy")
    assert (sample.units.copies, notices) == (20, [])


def test_empty_cells_in_a_copy_are_told_of():
    long = imputed(3).query("`.imp` > 0").copy()
    long.loc[long.index[-1], "x"] = np.nan
    sample, (notice,) = read(long)
    assert "'x'" in notice
    assert np.bincount(sample.units.imputation).tolist() == [N, N, N - 1]
    assert np.isfinite(fit(long, method="bb", steps=50).effects()).all(axis=None)


@pytest.mark.parametrize(
    ("long", "arguments", "cause"),
    [
        (LONG[LONG[".imp"] < 2], {}, "only one completed copy"),
        (LONG[(LONG[".imp"] == 0) | (LONG[".id"] > N / 2)], {}, "mi convert flong"),
        (LONG[: 3 * N + 5], {}, "not of one table"),
        (LONG.assign(**{".imp": LONG[".imp"].replace(0, np.nan)}), {}, "has no value"),
        (LONG, {"draws": 10}, "cannot be shared among 20"),
        (LONG, {"cluster": ".imp"}, "two ways"),
    ],
)
def test_refusals(long, arguments, cause):
    with pytest.raises(tabmgp.TabMGPError, match=cause):
        fit(long, **arguments)


def test_few_copies_get_a_notice():
    def kinds(post):
        return [kind_of(notice) for notice in post.notices]

    assert Kind.FEW_COPIES in kinds(fit(imputed(3)))
    assert Kind.FEW_COPIES not in kinds(fit(imputed(40)))


def test_from_the_runner(run, no_figures, tmp_path):
    LONG.to_csv(tmp_path / "long.csv", index=False)
    setup = [
        "setup=csv",
        "setup.path=long.csv",
        f"setup.formula={FORMULA}",
        "setup.imputation=.imp",
    ]
    status, _, _ = run(*setup, "method=jackknife")
    assert status == 0
    (stored,) = (tmp_path / "out/store/posteriors").glob("*/*.nc")
    pd.testing.assert_frame_equal(tabmgp.load(stored).draws, fit().draws)

    # Another value in the last copy alone is another result.
    LONG.assign(y=LONG.y.mask(LONG.index == LONG.index[-1], 0)).to_csv("long.csv", index=False)
    run(*setup, "method=jackknife")
    assert len(list((tmp_path / "out/store/posteriors").glob("*/*.nc"))) == 2


def test_a_paper_is_told_of_the_copies_and_of_one_copys_rows():
    post = fit(method="hc3", cluster="site")
    for text in (post.table(), post.methods_paragraph()):
        assert f" {N} rows" in text
        assert "20 multiply imputed copies" in text
        assert "Rubin's rules" in text
        assert "arning" not in text


NEW = pd.DataFrame({"x": [0.0, 2.0], "g": "a"})


@pytest.mark.parametrize("design", [{}, {"weights": "w"}, {"cluster": "site"}])
def test_copies_that_are_alike_give_a_new_case_the_interval_of_one(design):
    one = LONG[LONG[".imp"] == 1]
    alike = pd.concat([one.assign(**{".imp": number}) for number in (1, 2, 3)])
    pooled = fit(alike, **design).predict(NEW, interval="prediction")
    alone = fit(one, imputation=None, **design).predict(NEW, interval="prediction")
    np.testing.assert_allclose(pooled, alone)


def test_a_new_case_is_as_much_less_certain_as_the_copies_disagree_on_it():
    table = fit(method="hc3").predict(NEW, interval="prediction")
    completed = [copy for number, copy in LONG.groupby(".imp") if number]
    means = np.array([smf.ols(FORMULA, copy).fit().predict(NEW) for copy in completed])
    between = (1 + 1 / len(means)) * means.var(0, ddof=1)
    np.testing.assert_allclose((table.lower + table.upper) / 2, means.mean(0))
    squared_half_widths = ((table.upper - table.lower) / 2) ** 2
    added = stats.norm.ppf(0.975) ** 2 * between
    assert np.diff(squared_half_widths) == pytest.approx(np.diff(added))


@pytest.mark.parametrize("count", [3, 12])
def test_a_rule_sees_one_copy_and_the_copies_share_its_folds(count):
    sizes = []

    def rule(context, queries):
        sizes.append(context.data.n_observed)
        return stats.norm(context.y.mean(1, keepdims=True) + np.zeros(queries.shape), 0.1)

    post = fit(imputed(count), method=rule, draws=count, steps=2)
    sizes.clear()
    table = post.predict(NEW, interval="prediction")
    assert sorted(sizes) == [N - N // 10] * max(count, 10) + [N] * count
    y = LONG.y[LONG[".imp"] > 0]
    assert 0.92 < y.between(table.lower[0], table.upper[0]).mean() < 1


def test_the_copies_do_not_make_up_for_too_few_rows():
    with pytest.warns(tabmgp.TabMGPWarning, match=f"there are only {N}"):
        fit().predict(NEW, level=0.99, interval="prediction")


def test_mini_is_probed_once_and_opened_once_for_each_copy_which_moves_no_draw(monkeypatch):
    from tabmgp.models.pfn import precision

    probed = []
    opened = []
    choose = precision.choose

    def probe(rule_on, checkpoint, data, cpu):
        probed.append(data.digest)
        return precision.torch.float32

    def open_rule(*arguments):
        opened.append(arguments)
        return choose(*arguments)

    def draws():
        mini = {"method": "tabmgp", "model": "mini", "device": "cpu", "steps": 5}
        return fit(imputed(2), draws=36, **mini).draws

    monkeypatch.setattr(precision, "_quick_choice", probe)
    monkeypatch.setattr(precision, "choose", open_rule)
    monkeypatch.setattr(precision, "_chosen", {})
    kept_open = draws()
    assert len(opened) == 2

    monkeypatch.setattr("tabmgp.methods.imputation.MOST_OPEN_ROWS", 0)
    pd.testing.assert_frame_equal(draws(), kept_open)
    assert len(opened) > 4
    assert len(probed) == 1


def test_the_copies_keep_their_streams():
    # A stored result's effects replay each draw's row weights from these.
    assert copies.streams_of(Streams(3, "csv", 0), 4) == Streams(3, "csv, copy 4", 0)
