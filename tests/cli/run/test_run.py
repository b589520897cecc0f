import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from standins import BIN, ROOT, needs_datasets, stored_draws, table

from tabmgp.cli import entry, report
from tabmgp.cli.hydra import experiments
from tabmgp.config import GROUPS, validate
from tabmgp.study import compute, preflight

SMALL = "rollout.draws=10", "rollout.steps=30"
TABLES = "out/it/tables"


def expand(*arguments):
    return experiments.expand(list(arguments))


def test_the_headline_command_and_again(run, tmp_path, monkeypatch):
    status, out, err = run("setup=concrete", "method=tabmgp")
    assert status == 0
    for words in (
        "model, mini",
        "tabmgp-fetch v2",
        "Device: cpu",
        "truth",
        "checks passed",
        TABLES,
    ):
        assert words in out
    assert len((out + err).splitlines()) <= 24
    assert "SHA-256" in (tmp_path / "out/it/tabmgp.log").read_text(encoding="utf-8")
    (joint,), posterior = (
        pd.read_csv(f"{TABLES}/joint.csv").itertuples(),
        pd.read_csv(f"{TABLES}/posterior.csv"),
    )
    assert (joint.model, joint.paper_rate) == ("mini", 0.91) and 0.03 < joint.size < 0.12
    assert np.sqrt((((posterior["mean"] - posterior.estimate) / posterior.sd) ** 2).mean()) < 0.5
    for name in ("l1_paths.png", "l1_paths.pdf", "density_concrete.png"):
        assert (tmp_path / "out/it/figures" / name).exists()

    assert out.lower().count("not tabpfn") == 1

    again = f"from tabmgp.cli.run import main; main(['out=out', \"name='ü'\"]); {NO_HEAVY_IMPORT}"
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")  # a terminal that has no ü
    done = subprocess.run([sys.executable, "-c", again], capture_output=True, text=True)
    assert done.returncode == 0 and "To compute: 0." in done.stdout, done.stderr


NO_HEAVY_IMPORT = "import sys; assert not {'torch', 'jax'} & set(sys.modules)"


def test_help_lists_the_choices_without_torch():
    script = f"from tabmgp.cli.run import main; main(['--help']); {NO_HEAVY_IMPORT}"
    out = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout
    assert all(
        word in out for word in ("phoneme_semi", "copula_tabpfn", "mini", "exact", "slurm", "paper")
    )


def test_every_config_composes():
    for group in GROUPS:
        for name in entry.choices(group):
            (request,) = expand(f"{group}={name}").requests
            validate(request.config)
            assert getattr(getattr(request.config, group), "name", name) == name


def test_the_paper_experiment_is_the_papers():
    sweep = expand("experiment=paper")
    cells = {
        (r.config.setup.name, r.config.method.name) for r in sweep.requests if "tables" in r.shows
    }
    paper = pd.read_csv(ROOT / "tabmgp/report/paper/joint.csv")
    assert cells >= set(zip(paper.setup, paper.method, strict=True)) and not sweep.departures
    assert {(r.config.model.name, r.config.rollout.refresh) for r in sweep.requests} == {("v2", 0)}
    assert {r.config.reps for r in sweep.requests if "tables" in r.shows} == {100}
    figures = {
        "l1",
        "long_rollouts",
        "sensitivity",
        "concentration",
        "acid",
        "densities",
        "marginal_coverage",
    }
    assert {show for r in sweep.requests for show in r.shows} == figures | {"tables"}
    assert len({r.config.method.name for r in expand("experiment=quick").requests}) == 7


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("setup=concret", "did you mean 'concrete'"),
        ("rollout.drws=5", "did you mean 'rollout.draws'"),
        ("+rollout.drws=5", "did you mean 'rollout.draws'"),
        ("draws=5", "did you mean 'rollout.draws'"),
        ("q=0.9", "did you mean 'functional.q'"),
        ("rollout.draws=0", "at least 2"),
        ("rollout.draws=many", "rollout.draws: Value 'many'"),
        ("rollout.draws=", "rollout.draws"),
        ("level=95", "between 0 and 1"),
        ("seed=-1", "at least 0"),
        ("reps=[", "cannot read"),
        ("concrete", "not KEY=VALUE"),
        ("model=v2", "tabmgp-fetch v2"),
        ("experiment=linear setup=gaussian", "tabmgp-fetch v2"),
        ("model=file", "add model.path"),
        ("model.path=x.ckpt", "add model=file"),
        ("model=file model.path=nowhere.ckpt", "cannot read"),
        ("model=file model.path=cut.ckpt", "is damaged"),
        ("model=file model.path=other.ckpt", "is damaged"),
        ("model=file model.path=classifier.ckpt", "is a classifier"),
        ("rollout.steps=9901", "at most 9900"),
        ("device=cuda:99", "no device"),
        ("setup.n=5", "must exceed the 7 columns"),
        ("setup.path=t.csv", "add setup=csv"),
        ("setup.target=age", "add setup=csv"),
        ("setup=csv", "add setup.path"),
        ("setup=csv setup.path=t.csv setup.target=y reps=5", "add setup.n"),
        ("functional=logistic", "is continuous"),
        ("functional=custom functional.loss=nowhere:f", "cannot import"),
        ("method=custom", "set method.rule"),
        ("method=asymptotic functional=quantile", "needs a likelihood"),
        ("name=../up", "plain folder name"),
        ("out=t.csv", "cannot write"),
    ],
)
def test_bad_input_is_one_line_before_any_work(run, tmp_path, checkpoints, arguments, cause):
    table().to_csv("t.csv", index=False)
    shutil.copy(checkpoints["classifier"], tmp_path)
    (tmp_path / "cut.ckpt").write_bytes(checkpoints["regressor"].read_bytes()[:9999])
    with (tmp_path / "other.ckpt").open("wb") as file:
        np.savez(file, weights=[1])
    status, _, err = run(*arguments.split())
    assert status == 2 and err.startswith("error: ") and err.count("\n") == 1 and cause in err
    assert not (tmp_path / "out/it").exists()


def test_a_sweep_has_the_fixed_columns_and_one_sample_for_all_methods(run, no_figures):
    assert (
        run("-m", "setup=gaussian,t3", "method=bb,asymptotic", "rollout.draws=10,20", "reps=3")[0]
        == 0
    )
    starts = {
        "joint": "reps flagged failed rate rate_low rate_high size seconds paper_rate paper_size",
        "marginal": "parameter rate width",
        "posterior": "rep parameter estimate mean sd lower upper",
    }
    for name, columns in starts.items():
        frame = pd.read_csv(f"{TABLES}/{name}.csv")
        assert (
            " ".join(frame).startswith(f"setup method model {columns}") and "rollout.draws" in frame
        )
    assert frame.groupby(["setup", "rep", "parameter"]).estimate.nunique().eq(1).all()
    assert frame.estimate.nunique() == 2 * 3 * 11

    frame["hit"], frame["width"] = (
        frame.truth.between(frame.lower, frame.upper),
        frame.upper - frame.lower,
    )
    groups = frame.groupby(["setup", "method", "rollout.draws", "parameter"], sort=False)
    np.testing.assert_allclose(
        pd.read_csv(f"{TABLES}/marginal.csv")[["rate", "width"]].T,
        [groups.hit.mean(), groups.width.median()],
    )


def test_the_report_takes_another_joint_set(run, capsys, no_figures):
    assert run("method=bb", *SMALL)[0] == 0
    before = pd.read_csv(f"{TABLES}/joint.csv")
    assert report.main(["out/it", "joint_set=sup_t"]) == 0
    assert not pd.read_csv(f"{TABLES}/joint.csv").equals(before)
    assert report.main(["out/it", "joint_set=supt"]) == 2
    assert "joint_set is 'supt'; choose from" in capsys.readouterr().err


def test_awkward_names_need_only_the_shells_quoting(run, tmp_path, no_figures):
    path = tmp_path / "été, [v2] ${x}=1.csv"
    table().rename(columns={"y": "force (N), été", "dose": "a=b, c"}).to_csv(path, index=False)
    arguments = f"setup.path={path}", "setup.target=force (N), été", "setup.features=a=b, c,site"
    assert (
        run("-m", "setup=csv", "method=bb,asymptotic", "setup.n=30", "reps=4", *arguments)[0] == 0
    )
    marginal = pd.read_csv(f"{TABLES}/marginal.csv")
    assert set(marginal.parameter) == {"intercept", "a=b, c", "site_north", "site_west"}
    assert marginal.rate.notna().all() and marginal.paper_rate.isna().all()


def test_a_loss_by_its_import_path_is_not_reused_once_edited(tmp_path):
    for factor in (1, 20):
        (tmp_path / "mine.py").write_text(f"def loss(t, x, y): return ({factor} * y - x @ t) ** 2")
        command = [
            BIN / "tabmgp-run",
            "method=bb",
            "functional=custom",
            "functional.loss=mine:loss",
            *SMALL,
        ]
        subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    small, large = sorted(
        stored_draws(tmp_path / "outputs").values(), key=lambda a: np.abs(a).sum()
    )
    np.testing.assert_allclose(large, 20 * small, atol=1e-7)


def test_one_failure_is_counted_and_the_sweep_goes_on(run, monkeypatch, capsys, no_figures):
    def failing(unit, *others, original=compute.posterior):
        if unit.rep == 1:
            raise TimeoutError("planted")
        return original(unit, *others)

    with monkeypatch.context() as patch:
        patch.setattr(compute, "posterior", failing)
        assert run("method=bb", "reps=3", *SMALL)[0] == 1
    assert pd.read_csv(f"{TABLES}/joint.csv").loc[0, ["reps", "failed", "status"]].tolist() == [
        2,
        1,
        "incomplete",
    ]
    assert report.main(["out/it"]) == 1
    out = capsys.readouterr().out
    assert "repetition 1 failed: TimeoutError: planted" in out
    assert "To finish, run: tabmgp-run out=out name=it method=bb reps=3" in out
    status, out, _ = run("method=bb", "reps=3", *SMALL)
    assert status == 0 and "To compute: 1." in out


@needs_datasets
def test_the_copula_on_five_classes_is_skipped_and_overrides_are_owned_up_to(
    run, tmp_path, no_figures
):
    assert run("experiment=logistic", "setup=yeast", "method=copula,asymptotic", "reps=2")[0] == 0
    skipped, done = pd.read_csv(f"{TABLES}/joint.csv").status
    assert "more than two classes" in skipped and done == "complete"
    for suffix in ("md", "tex"):
        assert (
            "Not the paper's settings: reps=2."
            in (tmp_path / TABLES / f"logistic.{suffix}").read_text()
        )


def test_a_slow_model_says_how_long_and_what_is_quicker(run, monkeypatch, no_figures):
    monkeypatch.setattr("tabmgp.models.pretrained._Loaded.is_slow_on", lambda *_: True)
    monkeypatch.setattr("tabmgp.models.workers.seconds_a_row", lambda *_: lambda rows: 0.5)
    monkeypatch.setattr(preflight, "LONG_SECONDS", 60)
    out = run("model=mini", "rollout=exact", "rollout.draws=2", "rollout.steps=6")[1]
    assert (
        "expect 10 minutes or more. Quicker: a GPU, rollout=fast" in out
    )  # 2 × (101 + … + 106) rows
