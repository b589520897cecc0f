"""Data is known by its names and labels, and a run says why it does not use a stored result."""

import copy
import functools
import importlib
import pickle
import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from standins import ROOT, specs_of, stored_draws, table, with_classes

import tabmgp
from tabmgp.cli.hydra import experiments
from tabmgp.config import from_plain
from tabmgp.store.store import Store
from tabmgp.study import manifest, reasons, reuse, sweep
from tabmgp.study.plan import Request, plan

pytestmark = pytest.mark.usefixtures("no_figures")
MINE = """
import os
import numpy as np
from scipy import stats
import tabmgp
import my_helper

SCALE = float(os.environ["SCALE"])
CACHE = {}

def rule(context, queries):
    CACHE[len(CACHE)] = 1
    return stats.norm(context.data.frame()["dose"].to_numpy()[queries], SCALE * my_helper.WIDTH)

def mean(rows, weights):
    return 3.0 * weights @ rows.dose

class Fixed(tabmgp.Method):
    def __init__(self, at=0, kernel=None, version=None):
        self.at = at
        if version:
            self.revision = version

    def draw(self, functional, draws, rng):
        return rng.normal(self.at + 4.0, size=(draws, len(functional.parameters)))

class Network(tabmgp.Model):
    def rule(self, data, device):
        return lambda context, queries: stats.norm(5.0 + 0 * queries)

class Drawn(tabmgp.Simulator):
    def sample(self, n, rng):
        import pandas as pd
        return pd.DataFrame(6.0 * rng.normal(size=(n, 2)), columns=["x", "y"])

    def truth(self, functional):
        return [0, 0]
"""
FILES = {
    "my_code.py": MINE,
    "my_helper.py": "WIDTH = 2.0\n",
    "my_kernels.py": "class Matern:\n    order = 7.0\n",
    "conf/method/fixed.yaml": "_target_: my_code.Fixed\nkernel: {_target_: my_kernels.Matern}",
    "conf/method/vouched.yaml": "_target_: my_code.Fixed\nat: 1\nrevision: first",
    "conf/method/versioned.yaml": "_target_: my_code.Fixed\nversion: first",
    "conf/model/network.yaml": "_target_: my_code.Network",
    "conf/setup/drawn.yaml": "_target_: my_code.Drawn\ntarget: y\nn: 10\nrevision: 1",
}
TABLE = "--config-dir conf setup=csv setup.path=d.csv setup.target=y rollout.draws=3"
RULE = f"{TABLE} method=custom method.rule=my_code:rule rollout.steps=4"
STATISTIC = f"{TABLE} method=jackknife functional=statistic functional.statistic=my_code:mean"


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setenv("SCALE", "1")
    for name, text in FILES.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)
    table(20).to_csv("d.csv", index=False)
    yield
    edit()


def edit(old="", new=""):
    """In every file of the project. The modules are forgotten, as in a new process."""
    for path in [*Path().glob("*.py"), *Path("conf").rglob("*.yaml")]:
        path.write_text(path.read_text().replace(old, new))
        sys.modules.pop(path.stem, None)
    importlib.invalidate_caches()


@functools.cache  # Hydra takes far longer than all else here
def requests_of(line, *yaml_files):
    return experiments.expand(line.split()).requests


def address(line):
    texts = [path.read_text() for path in sorted(Path("conf").rglob("*.yaml"))]
    return plan(copy.deepcopy(requests_of(line, *texts)))[0].specs[0].address


def moved(before, after):
    """Whether the rollouts and the posterior have."""
    return before.rollouts != after.rollouts, before.result != after.result


@pytest.mark.parametrize(
    ("line", "old", "new", "wanted"),
    [
        (STATISTIC, "3.0", "3.5", (False, True)),
        (f"{STATISTIC} functional.revision=1", "3.0", "3.5", (False, False)),
        (f"{TABLE} model=network", "5.0", "5.5", (True, True)),
        (f"{TABLE} model=network model.revision=1", "5.0", "5.5", (False, False)),
        (f"{TABLE} method=fixed", "7.0", "7.5", (True, True)),  # which only a key names
        (f"{TABLE} method=vouched", "4.0", "4.5", (False, False)),
        (f"{TABLE} method=vouched", "first", "second", (True, True)),
        (f"{TABLE} method=vouched", "at: 1", "at: 2", (True, True)),
        (f"{TABLE} method=versioned", "4.0", "4.5", (False, False)),
        ("--config-dir conf setup=drawn model=mini", "6.0", "6.5", (True, True)),
        ("--config-dir conf setup=drawn model=mini", "[0, 0]", "[0, 1]", (False, False)),
    ],
)
def test_every_kind_of_object_is_known_by_its_source_or_its_revision(line, old, new, wanted):
    before = address(line)
    edit(old, new)
    assert moved(before, address(line)) == wanted


def test_a_revision_of_our_own_code_is_refused(run):
    status, _, err = run(*TABLE.split(), "method=bb", "method.revision=2")
    assert status == 2 and "method.revision" in err


def on_top(frame):
    return pd.concat([frame.head(1).assign(y=np.nan), frame])


CHANGES_OF_LABELS = {
    "two headers are swapped": lambda d: d.rename(columns={"dose": "mass", "mass": "dose"}),
    "a baseline level is mended": lambda d: d.replace("east", "East"),
    "a row is added on top": on_top,
    "a class is renamed": lambda d: d.replace("a", "A"),
}


@pytest.mark.parametrize("change", CHANGES_OF_LABELS)
def test_labels_move_all_but_the_rollouts_of_a_packaged_model(change):
    frame = with_classes(table(20)) if "class" in change else table(20)
    statistic = "functional=statistic functional.statistic=my_code:mean"
    lines = f"{TABLE} model=mini", f"{TABLE} model=mini {statistic}", RULE
    frame.to_csv("d.csv", index=False)
    before = list(map(address, lines))
    CHANGES_OF_LABELS[change](frame).to_csv("d.csv", index=False)
    found = [moved(old, address(line)) for old, line in zip(before, lines, strict=True)]
    rule_reads_it = "row" not in change
    assert found == [(False, True), (False, True), (rule_reads_it, True)]


def test_the_plan_says_what_changed(run, monkeypatch):

    def reason(*more):
        edit()
        status, out, _ = run(*RULE.split(), *more)
        assert status == 0
        lines = [line for line in out.splitlines() if "is not used" in line]
        assert len(lines) <= 1
        return "".join(lines).partition("is not used: ")[2]

    assert reason() == reason("level=0.9") == ""
    edit("2.0", "2.5")
    assert reason() == "my_helper.py changed."
    monkeypatch.setenv("SCALE", "2")
    assert reason() == "SCALE in my_code.py changed."
    on_top(table(20)).to_csv("d.csv", index=False)
    assert reason() == "the row labels of d.csv changed (its rollouts are used again)."
    assert reason("seed=1", "name=other") == "seed changed."


def test_a_job_names_what_has_changed_and_bears_a_cache_and_a_clock(monkeypatch):
    edit("CACHE = {}", "CACHE = {}\nimport time\nSTARTED = time.perf_counter()\nassert STARTED")
    store = Store(Path("out"), print)
    specs = specs_of(*RULE.split(), "seed=1,2")
    jobs = [pickle.dumps(sweep.Task(spec)) for spec in specs if spec.key]
    monkeypatch.setenv("SCALE", "2")
    edit()
    assert "SCALE in my_code.py changed" in sweep.run(pickle.loads(jobs[0]), store)
    monkeypatch.setenv("SCALE", "1")
    edit()
    assert [sweep.run(pickle.loads(job), store) for job in jobs] == [None, None]


def test_a_job_computes_on_the_table_that_was_hashed():
    (spec,) = specs_of(*TABLE.split(), "method=hc3")
    job = pickle.dumps(sweep.Task(spec))
    table(20, seed=1).to_csv("d.csv", index=False)
    store = Store(Path("out"), print)
    assert sweep.run(pickle.loads(job), store) is None
    wanted = tabmgp.posterior(table(20), "y", method="hc3").summary().estimate
    np.testing.assert_allclose(store.posterior(spec.key).estimate, wanted)


@pytest.mark.parametrize("sample", sorted(ROOT.glob("tests/samples/format*")), ids=lambda p: p.name)
def test_a_sweep_of_any_format_gives_a_reason(sample):
    shutil.copytree(sample, "out")
    entry = next(entry for entry in manifest.read(sample / "sweep").entries if entry.method == "bb")
    config = from_plain(entry.config)
    config.seed += 1
    if config.setup.path:
        shutil.copy(ROOT / "docs/trial.csv", config.setup.path)
    cells = plan([Request(config)])
    (line,) = reasons.for_computing_again(cells, cells[0].specs, Store(Path("out"), print))
    assert line == "A stored result of method=bb is not used: seed changed."


class TestAStoreOfFormat6:
    LINE = (
        "setup=csv setup.path=trial.csv setup.target=response setup.n=15 setup.features=dose,site "
        "model=mini rollout.draws=15 rollout.steps=8 method=tabmgp,bb,hc3"
    )

    @pytest.fixture(autouse=True)
    def release(self, project, monkeypatch):
        shutil.copytree(ROOT / "tests/samples/format6", "out")
        shutil.copy(ROOT / "docs/trial.csv", ".")
        monkeypatch.delattr("tabmgp.engine.resampler.roll_out")

    def test_unchanged_data_costs_nothing(self, run):
        before = stored_draws("out")
        status, out, _ = run(*self.LINE.split())
        assert status == 0 and "To compute: 0." in out
        assert before.keys() < stored_draws("out").keys()

    def test_a_mended_label_is_not_answered_from_it(self):
        baseline = min(pd.read_csv("trial.csv").site)
        text = Path("trial.csv").read_text()
        Path("trial.csv").write_text(text.replace(f",{baseline}", f",{baseline}x"))
        store = Store(Path("out"), print)
        specs = specs_of(*self.LINE.split())
        assert all(store.posterior(spec.address.before_format_7().result) for spec in specs)
        assert not any(reuse.stored_earlier(spec, store) for spec in specs)
        assert store.batches(specs[0].address.rollouts)
