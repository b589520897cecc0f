"""What Hydra's users know works, and a sweep's cells get the right values and names."""

import subprocess
import sys
from dataclasses import asdict
from pathlib import Path

import hydra
import pandas as pd
import pytest
import yaml
from omegaconf import OmegaConf
from standins import BIN, ROOT, assert_same_draws, specs_of

from tabmgp.cli.hydra import experiments
from tabmgp.cli.hydra.composer import Composer
from tabmgp.cli.run import main
from tabmgp.errors import TabMGPError

TRIMMED = """
from tabmgp.methods.bootstrap import BayesianBootstrap

class Trimmed(BayesianBootstrap):
    def __init__(self, trim=0.5):
        self.trim = trim
"""
FILES = {
    "own_trimmed.py": TRIMMED,
    "method/trimmed.yaml": "_target_: own_trimmed.Trimmed\ntrim: 0.1",
    "method/short.yaml": "defaults: [bayes, _self_]\nkept: 50",
    "method/eager.yaml": "# @package _global_\nmethod: {name: bb}\nsetup: {n: 33}",
    "setup/small.yaml": "defaults: [concrete, _self_]\nn: 40",
    "setup/copy.yaml": "defaults: [concrete]",
    "model/warm.yaml": "defaults: [mini, _self_]\ntemperature: 2",
    "functional/decile.yaml": "defaults: [quantile, _self_]\nq: 0.1",
    "experiment/own.yaml": "defaults: [quick, _self_]\ngrid: {setup: '${semi}', method: [bb],"
    " seed: [1, 2], rollout.steps: '${seed}5'}",
    "experiment/usual.yaml": "# @package _global_\ndefaults: [override /setup: t3]\nreps: 7\n"
    "hydra: {sweeper: {params: {method: 'bb,asymptotic'}}}",
    "experiment/coarse.yaml": "grid: {rollout.refresh: 0.5}",
    "experiment/both.yaml": "include: [once, twice]",
    "experiment/once.yaml": "grid: {reps: 1}",
    "experiment/twice.yaml": "grid: {reps: 2}",
    "experiment/loop.yaml": "include: [loop]",
    "experiment/misspelt.yaml": "gird: {reps: 2}",
    "experiment/stray.yaml": "grid: {method.chians: 2}",
    "setup/broken.yaml": "n: [",
    "setup/wordy.yaml": "defaults: [t3, _self_]\nn: many",
    "method/open.yaml": "defaults: [trimmed, _self_]\nwidth: ???",
    "setup/orphan.yaml": "defaults: [nowhere]",
    "rollout/odd.yaml": "drws: 3",
    "study.yaml": "defaults: [config, override setup: t3, _self_]\nsize: 30\nsetup: {n: '${size}'}",
    "bare.yaml": "reps: 4\nrollout: {draws: 9}",
    "typo.yaml": "rep: 4",
}


@pytest.fixture(autouse=True)
def mine(tmp_path, monkeypatch):
    """A user's config folder, `mine`, in the working directory."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])
    for name, text in FILES.items():
        write(name, text)


def write(name, text):
    path = Path("mine", name)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)


def expand(line):
    return experiments.expand(line.replace("MINE", "--config-dir mine").split())


def values(line, *keys):
    found = [tuple(map(request.config.get, keys)) for request in expand(line).requests]
    return found if len(keys) > 1 else [value for (value,) in found]


@pytest.mark.parametrize(
    ("line", "key", "wanted"),
    [
        ("seed=1,2 rollout.steps=${seed}0", "rollout.steps", [10, 20]),
        ("setup=t3,concrete rollout.steps=${setup.n}", "rollout.steps", [20, 100]),
        ("+n=30,40 setup.n=${n}", "setup.n", [30, 40]),
        ("reps=${oc.env:SOME}", "reps", [12]),
        ("reps=${oc.env:NONE,3}", "reps", [3]),
        ("setup=csv seed=1,2 setup.path=${oc.env:SOME}/é,${seed}${x}", "setup.path",
         ["12/é,1${x}", "12/é,2${x}"]),
        (r"setup=csv setup.path=a\${x}\${seed}", "setup.path", [r"a\${x}\0"]),
        ("out=${hydra:job.name}", "out", ["tabmgp-run"]),
        ("setup=csv setup.target=007", "setup.target", ["007"]),
        ("+rollout.draws=5 -m ++rollout.draws=6", "rollout.draws", [6]),
        ("+setup=t3", "setup.name", ["t3"]),
        ("+cluster.extra.qos=long cluster.extra.mail-type=END", "cluster.extra",
         [{"qos": "long", "mail-type": "END"}]),
        ("~setup.drop", "setup.drop", [[]]),
        ("+experiment=acid ~rollout.steps", "rollout.steps", [None]),
        ("method.name=bb", "method._target_", [None]),
        ("method=bb functional.q=0.5", "functional.q", [0.5]),
        ("MINE method=trimmed", "method.options", [{"trim": 0.1}]),
        ("MINE method=trimmed", "method.name", ["trimmed"]),
        ("MINE method=trimmed ~method.trim", "method.options", [{}]),
        ("MINE method=bb,trimmed method.trim=0.2,0.3", "method.options",
         [{}, {"trim": 0.2}, {"trim": 0.3}]),
        ("MINE functional=decile", "functional.q", [0.1]),
        ("MINE setup=t3,t4,t5 method=bb,eager", "setup.n", [20, 33] * 3),
        ("MINE method=eager", "method._target_", [None]),
        ("MINE experiment=own", "rollout.steps", [15, 25] * 2),
        ("MINE experiment=own", "reps", [3] * 4),
        ("MINE experiment=usual", "method.name", ["bb", "asymptotic"]),
        ("MINE experiment=usual method=bb", "setup.name", ["t3"]),
        ("MINE --config-name study size=50", "setup.n", [50]),
        ("MINE --config-name bare setup=t3,t4", "rollout.draws", [9, 9]),
        ("hydra.searchpath=[mine] setup=small", "setup.n", [40]),
    ],
)  # fmt: skip
def test_each_cell_gets_its_value(line, key, wanted, monkeypatch):
    monkeypatch.setenv("SOME", "12")
    assert values(line, key) == wanted


def test_a_sweeps_cells_are_what_hydra_composes():
    line = "MINE setup=concrete_semi,small,t3 method=bb,short functional=auto,decile"
    found = [asdict(request.config) for request in expand(line).requests]
    wanted = []
    with hydra.initialize_config_module("tabmgp.conf", version_base="1.3"):
        for setup in ("concrete_semi", "small", "t3"):
            for method in ("bb", "short"):
                for functional in ("auto", "decile"):
                    words = [f"setup={setup}", f"method={method}", f"functional={functional}"]
                    config = hydra.compose("config", [*words, "hydra.searchpath=[mine]"])
                    wanted.append(OmegaConf.to_container(config))
    assert found == wanted


def test_a_key_applies_to_the_choices_that_use_it():
    assert values("method=tabmgp,bb,custom method.rule=a:b", "method.rule") == [None, None, "a:b"]
    assert values("model=mini,file model.path=x", "model.path") == [None, "x"]
    assert values("setup=t3,csv setup.target=y", "setup.target") == [None, "y"]
    assert values("method=bb,tabmgp model=mini,v2", "model.name") == ["mini", "mini", "v2"]
    labels = [r.labels for r in expand("functional=linear,quantile functional.q=.25,.5").requests]
    assert labels == [
        {"functional": "linear"},
        {"functional": "quantile", "functional.q": 0.25},
        {"functional": "quantile", "functional.q": 0.5},
    ]
    (notice,) = expand("method=bb method.chains=2").notices
    assert "method.chains has no effect" in notice and "method=bayes" in notice
    assert not expand("method=bb,bayes method.chains=2").notices


@pytest.mark.parametrize(
    ("line", "wanted"),
    [
        ("rollout=exact,fast rollout.passes=3,4", {(None, 0), (3, None), (4, None)}),
        ("experiment=fidelity", {(None, 0), (6, None)}),
        ("experiment=quick", {(6, None)}),
        ("MINE experiment=coarse rollout.passes=3", {(3, None)}),
        ("MINE experiment=coarse rollout=exact,fast", {(None, 0), (6, 0.5)}),
        ("experiment=fidelity rollout.refresh=0,0.1", {(6, 0), (6, 0.1)}),
    ],
)
def test_passes_and_refresh(line, wanted):
    assert set(values(line, "rollout.passes", "rollout.refresh")) == wanted


def test_a_users_file_has_its_own_name_and_is_not_the_papers():
    requests = expand("MINE setup=concrete,copy method=bayes,short").requests
    assert [(r.names, r.as_published) for r in requests] == [
        ({}, True),
        ({"method": "short"}, False),
        ({"setup": "copy"}, False),
        ({"setup": "copy", "method": "short"}, False),
    ]
    write("setup/concrete.yaml", yaml.dump({**vars(Composer().config({}).setup), "n": 50}))
    write("setup/t3.yaml", yaml.dump(vars(Composer().config({"setup": "t3"}).setup)))
    requests = expand("MINE setup=concrete,concrete_semi,t3,t4").requests
    assert [(r.config.setup.n, r.as_published) for r in requests] == [
        (50, False),
        (50, False),
        (20, True),
        (20, True),
    ]
    assert not expand("MINE --config-name study").requests[0].as_published


def test_a_users_files_are_owned_up_to_in_the_papers_experiments():
    assert expand("MINE experiment=acid").departures == []
    assert expand("MINE --config-name bare experiment=acid").departures == ["rollout.draws=9"]


def test_no_two_cells_look_alike():
    labels = [r.labels for r in expand("MINE model=mini,warm").requests]
    assert labels == [{"model.temperature": 1}, {"model.temperature": 2}]
    assert [r.labels for r in expand("MINE experiment=both").requests] == [{"reps": 1}, {"reps": 2}]


@pytest.mark.parametrize(
    ("line", "folder"),
    [
        ("", "outputs/concrete_tabmgp"),
        ("seed=1,2 method=bb cluster=local", "outputs/concrete_bb_seed-1+2"),
        ("method=bb hydra/launcher=joblib", "outputs/concrete_bb"),
        ("MINE --config-name study", "outputs/study_t3_tabmgp"),
        ("MINE experiment=usual", "outputs/usual"),
        ("seed=4 name=s${seed}", "outputs/s4"),
        ("seed=4 hydra.run.dir=a/b,c/${seed}", "a/b,c/4"),
        ("-m hydra.run.dir=a/b hydra.sweep.dir=c/d", "c/d"),
    ],
)
def test_the_folder(line, folder):
    assert expand(line).folder == Path(folder)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("method.chians=2", "did you mean 'method.chains'"),
        ("+setup.targt=y", "did you mean 'setup.target'"),
        ("~rollout.drws", "did you mean 'rollout.draws'"),
        ("+draws=3", "did you mean 'rollout.draws'"),
        ("MINE method=trimmed method.trm=1", "did you mean 'method.trim'"),
        ("MINE method=bb method.trim=1", "add method=trimmed"),
        ("method=bb,tabmgp method.rule=a:b", "add method=clt or custom"),
        ("functional=auto,linear functional.q=0.2", "add functional=predictive or quantile"),
        ("rollout.passes=3 rollout.refresh=0.1", "give one"),
        ("rollout=exact rollout.passes=3", "add rollout=fast"),
        ("reps=${sede}", "'sede' not found"),
        ("reps=${oc.env:NONE}", "'NONE' not found"),
        ("reps=${device}", "could not be converted"),
        ("seed=1,2 name=s${seed}", "name differs between the cells"),
        ("hydra.run.dir=a/b out=c", "`out` and `name`"),
        ("hydra/launcher=jobib", "did you mean 'joblib'"),
        ("hydra.launcher.n_jobs=2", "n_jobs"),
        ("hydra.job.chdir=true", "not supported"),
        ("+hydra.sweeper.params.seed=1", "sweep with seed=A,B"),
        ("++hydra.sweeper.params.setup.n=30", "sweep with setup.n=A,B"),
        ("--config-dir nowhere", "no folder"),
        ("--frobnicate", "--frobnicate"),
        ("--resolve", "go with --cfg"),
        ("MINE --config-name stuy", "did you mean 'study'"),
        ("MINE --config-name typo", "did you mean 'reps'"),
        ("MINE setup=smal", "did you mean 'small'"),
        ("MINE setup=broken", "broken.yaml"),
        ("MINE setup=wordy", "setup/wordy.yaml: setup.n: Value 'many'"),
        ("MINE setup=orphan", "setup/nowhere"),
        ("MINE method=open", "method.width has no value"),
        ("MINE rollout=odd", "drws"),
        ("MINE experiment=loop", "includes itself"),
        ("MINE experiment=misspelt", "no key 'gird'"),
        ("MINE experiment=stray", "did you mean 'method.chains'"),
    ],
)
def test_a_fault_is_one_line(line, cause):
    with pytest.raises(TabMGPError) as raised:
        expand(line)
    assert cause in str(raised.value) and "\n" not in str(raised.value)


def test_the_flags_that_show_a_config(capsys):
    def shown(line):
        assert main([*line.split(), "seed=3,4", "reps=${seed}"]) == 0
        return yaml.safe_load(capsys.readouterr().out)

    assert shown("--cfg job")["reps"] == "${seed}" and "hydra" not in shown("--cfg job")
    assert shown("--cfg job --resolve")["reps"] == shown("--cfg")["reps"] == 3
    assert shown("--cfg job --package setup experiment=linear")["name"] == "gaussian"
    assert set(shown("--cfg hydra")) == {"hydra"}
    both = shown("--cfg all cluster=slurm hydra.launcher.qos=long")
    assert both["hydra"]["launcher"]["qos"] == "long" and both["cluster"]["name"] == "slurm"
    assert not Path("outputs").exists()


def test_info_and_completion(monkeypatch):
    def output(*arguments):
        return subprocess.check_output([BIN / "tabmgp-run", *arguments], text=True)

    info = output("--config-dir", "mine", "--info", "setup=small")
    assert "setup/small" in info and "'n': 40" in info and str(Path.cwd() / "mine") in info
    for line, wanted in [
        ("--config-dir mine setup=sma", "setup=small"),
        ("-m method=bb,bayes rollout.dr", "rollout.draws="),
    ]:
        monkeypatch.setenv("COMP_LINE", f"tabmgp-run {line}")
        assert output("-sc", "query=bash").split() == [wanted]


def test_a_run_keeps_a_config_that_runs_again(run, no_figures):
    arguments = "setup=t3", "method=bb", "seed=5", "rollout.draws=${seed}0"
    assert run(*arguments)[0] == 0
    assert yaml.safe_load(Path("out/it/config.yaml").read_text())["rollout"]["draws"] == 50
    assert main(["--config-dir", "out/it", "out=again"]) == 0
    assert_same_draws("again", "out")
    changed = "--config-dir out/it method=bayes rollout=exact"
    keys = "setup.name", "method.name", "rollout.refresh", "rollout.draws"
    assert values(changed, *keys) == [("t3", "bayes", 0, 50)]

    assert run(*arguments, "setup=concrete,copy", "seed=1,2", "--config-dir", "mine")[0] == 0
    kept = yaml.safe_load(Path("out/it/config.yaml").read_text())
    assert "seed" not in kept and [cell["rollout.draws"] for cell in kept["cells"]] == [10, 20] * 2
    assert list(pd.read_csv("out/it/tables/joint.csv").setup) == ["concrete"] * 2 + ["copy"] * 2


@pytest.mark.parametrize("typed", [[], ["model=auto"], ["model.calibrate=false"]])
def test_a_config_that_the_release_saved_asks_for_what_it_did(typed):
    (saved,) = specs_of("--config-dir", str(ROOT / "tests/samples/released_config"), *typed)
    then = "setup=gaussian", "model=mini", "rollout.draws=4", "rollout.steps=10"
    assert saved.key == specs_of(*then, *typed)[0].key
