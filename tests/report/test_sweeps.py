"""Paired differences, a sweep in Python, and several sweeps as one."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from standins import ROOT

import tabmgp
from tabmgp.cli import report

pytestmark = [
    pytest.mark.usefixtures("no_figures"),
    pytest.mark.filterwarnings("ignore::tabmgp.TabMGPWarning"),
]
SMALL = "setup=plane_gaussian", "rollout.draws=20", "rollout.steps=40", "level=0.6", "setup.n=10"


def csv(name, sweep="it"):
    return pd.read_csv(f"out/{sweep}/tables/{name}.csv")


def test_paired_differences_are_those_of_a_paired_t_test(run):
    assert run(*SMALL, "setup.n=10,20", "method=bb,hc3", "reps=8", "against=bb")[0] == 0
    sweep = tabmgp.load("out/it")
    (entry,) = (
        e for e in sweep._manifest.entries if e.method == "bb" and e.labels["setup.n"] == 20
    )
    next(Path("out/store").rglob(f"{entry.keys[0]}.nc")).unlink()  # so one has no partner
    assert report.main(["out/it"]) == 1

    paired, each, ends = csv("paired"), csv("repetitions"), csv("posterior")
    assert " ".join(paired).startswith("setup method against metric difference error")
    assert " ".join(each).startswith("setup method model rep covered size seconds")
    miss = np.maximum(ends.lower - ends.truth, ends.truth - ends.upper).clip(0)
    ends = ends.assign(score=ends.upper - ends.lower + 2 / 0.4 * miss, size=ends.sd**2)
    keys = ["setup.n", "method", "rep"]
    wanted = ends.groupby(keys).agg({"score": "mean", "size": "sum"})
    each = each.set_index(keys).sort_index()
    np.testing.assert_allclose(each[["score", "size"]], wanted)
    assert sorted(each.covered.groupby(keys[:2]).mean()) == pytest.approx(sorted(csv("joint").rate))

    each = each.assign(coverage=each.covered, log_size=np.log(each["size"]))
    assert paired.reps.tolist() == [8] * 3 + [7] * 3 and set(paired.method) == {"hc3"}
    for row in paired.to_dict("records"):
        both = each[row["metric"]][row["setup.n"]].unstack("method").dropna()
        assert row["difference"] == pytest.approx((both.hc3 - both.bb).mean())
        if row["difference"]:
            t = stats.ttest_rel(both.hc3, both.bb).statistic
            assert row["difference"] / row["error"] == pytest.approx(t)
    reverse = tabmgp.load("out/it").table("paired", against="hc3")
    np.testing.assert_allclose(reverse.difference, -paired.difference)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("method=bb,hc3 against=hc", "did you mean 'hc3'"),
        ("method=bb against=bb", "no other method"),
        (f"setup=csv setup.path={ROOT}/docs/trial.csv setup.target=response", "needs a truth"),
    ],
)
def test_a_comparison_that_cannot_be_made_is_refused_before_the_work(run, arguments, cause):
    status, _, err = run("method=bb,hc3", "against=bb", *arguments.split())
    assert status == 2 and cause in err and not Path("out/it").exists()


def test_a_sweep_in_python(run):
    assert run(*SMALL, "setup.n=10,20", "method=conjugate,hc3", "reps=2")[0] == 0
    sweep, ends = tabmgp.load("out/it"), csv("posterior")
    assert isinstance(sweep, tabmgp.Sweep) and sweep.cells.reps.tolist() == [2] * 4
    pd.testing.assert_frame_equal(sweep.table("posterior"), ends)
    post = sweep.posterior(setup="plane_gaussian", method="conjugate", n=20, draws=20, rep=1)
    rows = ends[(ends.method == "conjugate") & (ends["setup.n"] == 20) & (ends.rep == 1)]
    np.testing.assert_allclose([post.truth, post.summary(0.6).lower], [rows.truth, rows.lower])
    np.testing.assert_allclose(post.refit().draws, post.draws)
    for keys, cause in [
        ({"method": "hc3"}, "2 cells have those keys; add setup.n"),
        ({"n": 30}, "choose from 10, 20"),
        ({"metod": "bb"}, "did you mean 'method'"),
        ({"method": "hc3", "n": 10, "rep": -1}, "from 0 to 1"),
    ]:
        with pytest.raises(tabmgp.TabMGPError, match=cause):
            sweep.posterior(**keys)


def test_a_sweep_of_the_first_format_loads():
    sweep = tabmgp.load(ROOT / "tests/samples/format1/sweep")
    then = pd.read_csv(ROOT / "tests/samples/format1/posterior.csv")
    pd.testing.assert_frame_equal(sweep.table("posterior")[list(then)], then)
    assert sweep.posterior(method="tabmgp").model == "mini"
    with pytest.raises(tabmgp.TabMGPError, match=r"failed .* invalid y"):
        sweep.posterior(method="custom")


def test_several_sweeps_report_as_the_one_that_has_all_their_cells(run, capsys):
    run(*SMALL, "reps=3", "method=bb,hc3", "setup.n=10,20", "against=bb")
    run(*SMALL, "reps=3", "method=bb,hc3", "name=a")
    run(*SMALL, "reps=3", "method=bb", "setup.n=10,20", "name=b")
    run(*SMALL, "reps=3", "method=hc3", "setup.n=20", "name=c", "out=elsewhere")
    whole = {name: csv(name) for name in ("joint", "paired")}
    assert report.main(["out/a", "out/b", "elsewhere/c", "against=bb"]) == 0
    for name, wanted in whole.items():
        found, keys = csv(name, "a+b+c"), ["setup.n", "method"]
        found, wanted = (
            f.drop(columns="seconds", errors="ignore").sort_values(keys, ignore_index=True)
            for f in (found, wanted)
        )
        pd.testing.assert_frame_equal(found, wanted)
    assert tabmgp.load("out/a+b+c").posterior(method="hc3", n=20).truth is not None

    assert report.main(["out/a", "out/b", "name=it"]) == 2
    assert "holds a sweep of its own" in capsys.readouterr().err


def test_results_on_other_data_are_not_paired(run):
    frame = pd.read_csv(ROOT / "docs/trial.csv")
    own = "setup=csv", "setup.path=t.csv", "setup.target=response", "setup.n=30", "reps=2"
    for name, rows in ("hc3", frame), ("asymptotic", frame[::-1]):  # one truth, and other samples
        rows.to_csv("t.csv", index=False)
        run(*own, f"method={name}", f"name={name}")
    assert report.main(["out/hc3", "out/asymptotic", "against=hc3", "name=it"]) == 0
    assert csv("paired").empty and csv("classical").method.tolist() == ["hc3"]
    assert "No result of hc3 has the samples of" in Path("out/it/tables/paired.md").read_text()
