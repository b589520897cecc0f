"""Effects, curves and predictions of a user's table, from the shell."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from standins import table, with_classes

import tabmgp
from tabmgp.cli import report
from tabmgp.report.figures import opening

pytestmark = pytest.mark.filterwarnings("ignore::tabmgp.TabMGPWarning")
COLUMNS = ["estimate", "mean", "sd", "lower", "upper"]
SOURCE = "setup=csv", "setup.path=t.csv", "setup.target=y", "rollout.draws=10"


def test_the_page_opens_with_what_python_answers(run, monkeypatch):
    monkeypatch.setattr("tabmgp.report.figures.catalogue.plots", opening.plots)
    name = "<b>$\\oops{$"
    frame = with_classes(table()).rename(columns={"dose": name, "site": "model"})
    frame.to_csv("t.csv", index=False)
    frame[:3].assign(mass=[1000, 1500, 9000]).to_csv("new.csv", index=False)
    status, out, _ = run(
        "-m", *SOURCE, "method=bb,asymptotic", "setup.predict=new.csv", "level=0.9"
    )
    assert status == 0 and "odds ratio" in out and "'mass' is outside" in out

    post = tabmgp.posterior("t.csv", "y", method="bb", draws=10)

    def ours(path):
        return pd.read_csv(f"out/it/{path}.csv").query("method == 'bb'")

    effects, predictions = ours("tables/effects"), ours("tables/predictions")
    assert list(effects.term) == [name, "mass", "model[north]", "model[west]"]
    np.testing.assert_allclose(effects[COLUMNS], post.effects(0.9))
    np.testing.assert_allclose(predictions[COLUMNS], post.predict("new.csv", 0.9))
    assert list(predictions.row) == [1, 2, 3]
    assert list(predictions["model (feature)"]) == list(frame.model[:3])

    curve = ours("figures/curves").query("feature == 'mass'")
    held = {name: frame[name].quantile(0.5, "higher"), "model": frame.model.mode()[0]}
    assert (curve.value.min(), curve.value.max()) == (frame.mass.min(), frame.mass.max())
    np.testing.assert_allclose(curve[COLUMNS], post.predict(held | {"mass": curve.value}, 0.9))

    page = Path("out/it/report.html").read_text()
    titles = re.findall(r"<summary>(.*?)</summary>", page)
    assert titles[:5] == [
        "t.csv: odds ratios, with 90% intervals",
        "Forest plot of the odds ratios",
        "t.csv: average change in the probability of y = b, with 90% intervals",
        "Forest plot of the average marginal effects",
        "t.csv: predictions",
    ]
    assert page.index("<img") < page.index('id="run"') and "<b>" not in page


def test_predictions_need_no_new_posterior_and_outlive_their_file(run, no_figures):
    with_classes(table(), 3).to_csv("t.csv", index=False)
    table(2, 1).to_csv("new.csv", index=False)
    assert run(*SOURCE, "method=asymptotic")[0] == 0
    path = Path("out/it/tables/predictions.csv")
    assert not path.exists()
    assert "To compute: 0" in run(*SOURCE, "method=asymptotic", "setup.predict=new.csv")[1]
    found = pd.read_csv(path)
    assert list(found["class"]) == list("abcabc")
    np.testing.assert_allclose(found.groupby("row").estimate.sum(), 1)
    for gone in (path, Path("new.csv"), Path("t.csv")):
        gone.unlink()
    assert report.main(["out/it"]) == 0
    pd.testing.assert_frame_equal(pd.read_csv(path), found)


def test_a_renamed_target_gets_its_new_name(run, no_figures):
    for name in ("y", "yield"):
        table().rename(columns={"y": name}).to_csv("t.csv", index=False)
        assert run(*SOURCE[:2], f"setup.target={name}", "method=asymptotic")[0] == 0
    assert "the mean of yield" in Path("out/it/tables/effects.md").read_text()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["setup.predict=none.csv"], "setup.predict: .*none.csv"),
        (["setup.predict=new.csv"], "no level 'south'"),
        (["setup.predict=t.csv", "setup.n=40"], "remove setup.n"),
        (["setup.predict=t.csv", "functional=custom", "functional.loss=math:hypot"], "predicts"),
    ],
)
def test_a_fault_in_the_new_rows_stops_the_run_at_once(run, arguments, cause):
    table().to_csv("t.csv", index=False)
    table().assign(site="south").to_csv("new.csv", index=False)
    status, _, errors = run(*SOURCE, "method=bb", *arguments)
    assert status == 2 and re.search(cause, errors) and not list(Path().rglob("*.nc"))
