"""The interval score, the choice of joint set, and the fidelity table."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import tabmgp
from tabmgp.errors import TabMGPError
from tabmgp.evaluation import coverage, fidelity
from tabmgp.report import writing
from tabmgp.store.store import Store
from tabmgp.study import manifest

pytestmark = pytest.mark.usefixtures("no_figures")
FOLDER = Path("out/it")


def read(name):
    return pd.read_csv(FOLDER / f"tables/{name}.csv")


@pytest.mark.parametrize("level", [0.5, 0.95])
def test_the_mean_interval_score_of_a_normal(level):
    z, centres = stats.norm.ppf((1 + level) / 2), stats.norm.ppf((np.arange(1e5) + 0.5) / 1e5)
    scores = coverage.interval_score(centres - z, centres + z, 0.0, level)
    assert scores.mean() == pytest.approx(4 * stats.norm.pdf(z) / (1 - level), rel=1e-4)


def test_the_table_scores_each_cell_at_its_own_level(run):
    assert run("setup=gaussian", "method=bb", "level=0.5,0.9", "reps=4")[0] == 0
    marginal, ends = read("marginal"), read("posterior")
    assert list(marginal)[-2:] == ["interval_score", "interval_score_error"]
    alpha = 1 - ends.level
    # The score is a sum of two quantile losses.
    ends["score"] = sum(
        2 / alpha * (ends.truth - end) * (q - (ends.truth < end))
        for end, q in ((ends.lower, alpha / 2), (ends.upper, 1 - alpha / 2))
    )
    wanted = ends.groupby(["level", "parameter"], sort=False).score
    np.testing.assert_allclose(marginal.interval_score, wanted.mean())
    np.testing.assert_allclose(marginal.interval_score_error, wanted.sem())


def test_another_joint_set_is_counted_named_and_kept_from_the_papers_rate(run):
    assert run("setup=gaussian", "method=bb,asymptotic", "reps=12")[0] == 0
    own, entry = read("joint"), manifest.read(FOLDER).entries[0]
    assert own.joint_set.tolist() == ["diagonal", "full"] and own.paper_rate.notna().all()

    hits = []
    for key in entry.keys:
        draws = Store(Path("out"), print).posterior(key).draws
        reach = np.quantile(np.abs(stats.zscore(draws)).max(1), 0.95) * draws.std(0)
        hits.append((np.abs(entry.truth - draws.mean(0)) <= reach).all())
    writing.make(FOLDER, "sup_t")
    boxed = read("joint")
    assert boxed.rate[0] == pytest.approx(np.mean(hits)) and boxed.rate[0] != own.rate[0]
    assert set(boxed.joint_set) == {"sup_t"} and boxed.paper_rate.isna().all()
    assert boxed.paper_size.equals(own.paper_size)
    for name in ("tables/linear.md", "tables/overview.md", "report.html"):
        assert "The set is the sup-t box" in (FOLDER / name).read_text()

    writing.make(FOLDER, "full")
    assert read("joint").paper_rate.notna().tolist() == [False, True]
    with pytest.raises(TabMGPError, match="choose from diagonal, full, sup_t, spherical"):
        writing.make(FOLDER, "round")


def test_a_joint_set_is_refused_where_there_is_no_truth(run):
    trial = Path(tabmgp.__file__).parents[1] / "docs/trial.csv"
    target = pd.read_csv(trial).select_dtypes("float").columns[-1]
    source = "setup=csv", f"setup.path={trial}", f"setup.target={target}"
    assert run(*source, "method=asymptotic")[0] == 0
    assert "<p>From trial.csv. By Asymptotic." in (FOLDER / "report.html").read_text()
    with pytest.raises(TabMGPError, match="no truth"):
        writing.make(FOLDER, "sup_t")


def test_the_width_ratio_and_its_error_on_known_laws():
    rng = np.random.default_rng(0)
    normal, uniform = rng.normal(size=(1, 1000, 8)), rng.uniform(-1, 1, (1, 1000, 8)) * 3**0.5
    found = fidelity.compare(uniform, normal)
    assert found["sd_ratio"] == pytest.approx(1, abs=0.03)
    assert found["width_ratio"] == pytest.approx(0.95 * 3**0.5 / 1.96, abs=0.03)
    # A width's variance is 2q(1 - 2q) / (L f²), for ends at q and 1 - q with density f.
    relative = np.hypot(1 / stats.norm.pdf(1.96) / 3.92, 1 / 0.95) * np.sqrt(0.0475 / 8000)
    assert found["width_ratio_error"] == pytest.approx(relative * found["width_ratio"], rel=0.25)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("count", [2, 3])
def test_few_draws_and_a_constant_parameter_compare_without_a_warning(count):
    exact = np.random.default_rng(0).normal(size=(2, count, 3)) * [1, 1, 0] + 0.1
    found = fidelity.compare(2 * exact, exact)
    assert (found["sd_ratio"], found["width_ratio"]) == pytest.approx((2, 2))
    assert found["sd_ratio_error"] < 1e-9 if count == 3 else np.isnan(found["sd_ratio_error"])


@pytest.mark.parametrize(
    ("speeds", "rows"),
    [
        ("rollout=exact,fast", 2),
        ("rollout.refresh=0.5,0,1", 4),
        ("rollout=fast,exact rollout.passes=2,3", 4),
    ],
)
def test_each_fast_cell_meets_the_exact_one_of_its_other_settings(run, speeds, rows):
    sizes = "rollout.draws=5", "rollout.steps=30"
    assert run("setup=t3", "method=conjugate,bb", "seed=1,2", *sizes, *speeds.split())[0] == 0
    found, ends = read("fidelity"), read("posterior").query("method == 'conjugate'")
    assert len(found) == rows and set(found.method) == {"conjugate"}
    keys = [key for key in ends if key.startswith(("seed", "rollout"))]
    exact = ends[ends["rollout"] == "exact" if "rollout" in ends else ends["rollout.refresh"] == 0]
    for _, row in found.iterrows():
        fast = ends[(ends[keys] == row[keys]).all(axis=1)]
        theirs = exact[exact.seed == row.seed][: len(fast)]
        widths = [(cell.upper - cell.lower).to_numpy() for cell in (fast, theirs)]
        assert row.width_ratio == pytest.approx(stats.gmean(widths[0] / widths[1]))
        assert row.sd_ratio == pytest.approx(stats.gmean(fast.sd.to_numpy() / theirs.sd.to_numpy()))
