"""A user's own classes and functions: what they get, and that no edit leaves a result stale."""

import importlib
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from standins import BIN, ROOT, specs_of, stored_draws

from tabmgp.store import older
from tabmgp.store.store import Store
from tabmgp.study import reuse, sweep

pytestmark = pytest.mark.usefixtures("no_figures")
CODE = """
import functools
import numpy as np
from scipy import stats
import tabmgp
import own_helper

WIDTHS = {"rule": np.array([1.0])}

def spread(context, queries, sd):
    return stats.norm(context.data.y[queries] + own_helper.shift(), sd * WIDTHS["rule"][0])

rule = functools.partial(spread, sd=2.0)

def made(factor):
    def inner(context, queries):
        from own_late import LATE
        return spread(context, queries, factor * LATE)
    return inner

closure = made(3.0)

def loss(theta, x, y):
    return (y - 4.0 - x @ theta) ** 2

def broken(*arguments):
    return 1 / 0

class Fixed(tabmgp.Method):
    def __init__(self, at=5.0):
        self.at = at

    def draw(self, functional, draws, rng):
        return self.at + 6.0 * np.arange(draws)[:, None] * np.ones(len(functional.parameters))

class Mean(tabmgp.Functional):
    parameters = ["mean"]

    def fit(self, rows, y, weights=None):
        return tabmgp.Fit(7.0 * np.average(y, 1, weights)[:, None], np.zeros(len(y), bool))

class Spread:
    def __init__(self, sd):
        self.sd = sd

    def __call__(self, context, queries):
        return spread(context, queries, 1.00 * self.sd)

class Picky(Fixed):
    def check(self, functional):
        return {}["key"]
"""
FILES = {
    "own_code.py": CODE,
    "own_helper.py": "def shift():\n    return 8.0\n",
    "own_late.py": "LATE = 9.0\n",
    "own/method/fixed.yaml": "_target_: own_code.Fixed\nat: 5.0",
    "own/method/noisy.yaml": "_target_: own_code.Spread\ntitle: Noisy rows\nsd: 3.25",
    "own/method/picky.yaml": "_target_: own_code.Picky",
    "own/method/nameless.yaml": "chains: 2",
    "own/method/wrong.yaml": "_target_: own_helper.shift",
    "own/functional/mean.yaml": "_target_: own_code.Mean",
}
SMALL = "--config-dir", "own", "setup=plane_gaussian", "setup.n=10", "rollout.draws=3"
RULE, CLOSURE = (f"method=custom method.rule=own_code:{name}" for name in ("rule", "closure"))
LOSS = "functional=custom functional.loss=own_code:loss"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    for name, text in FILES.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)
    yield
    edit("", "")


def edit(old, new):
    """And forget the modules, as a new process would."""
    for path in (path for path in Path().rglob("*.*") if path.suffix in (".py", ".yaml")):
        path.write_text(path.read_text().replace(old, new))
        sys.modules.pop(path.stem, None)
    importlib.invalidate_caches()


def spec(line):
    found = specs_of(*SMALL, *line.split())[0]
    assert found.key
    return found


@pytest.mark.parametrize(
    ("line", "old", "new", "rollouts_stay", "posterior_stays"),
    [
        (RULE, "sd=2.0", "sd=2.5", False, False),
        (RULE, "stats.norm", "stats.laplace", False, False),
        (RULE, "[1.0]", "[1.5]", False, False),
        (RULE, "8.0", "8.5", False, False),
        (CLOSURE, "3.0", "3.5", False, False),
        (CLOSURE, "9.0", "9.5", False, False),
        (f"{RULE} {LOSS}", "4.0", "4.5", True, False),
        (RULE, "4.0", "4.5", True, True),
        (f"{RULE} {LOSS}", "\ndef ", "\n# a comment\ndef ", True, True),
        ("method=noisy", "1.00", "1.50", False, False),
        ("method=noisy", "3.25", "3.75", False, False),
        ("method=noisy", "Noisy rows", "Another title", True, True),
        ("method=fixed", "6.0", "6.5", False, False),
        ("method=fixed", "at: 5.0", "at: 5.5", False, False),
        ("method=fixed", "7.0", "7.5", True, True),
        ("method=conjugate functional=mean", "7.0", "7.5", True, False),
    ],
)
def test_an_edit_moves_just_the_addresses_that_it_can_change(
    line, old, new, rollouts_stay, posterior_stays
):
    before = spec(line)
    edit(old, new)
    after = spec(line)
    assert (before.address.rollouts == after.address.rollouts) == rollouts_stay
    assert (before.key == after.key) == posterior_stays


def test_a_method_and_a_functional_of_ones_own_are_what_runs(run):
    assert run(*SMALL, "method=fixed,bb", "method.at=1,2", "functional=mean")[0] == 0
    found = pd.read_csv("out/it/tables/posterior.csv")
    assert found.method.tolist() == ["fixed", "fixed", "bb"] and set(found.parameter) == {"mean"}
    assert found["mean"].tolist()[:2] == [7, 8]
    np.testing.assert_allclose(found.estimate, 7 * spec("method=bb").sample.data.y.mean())


def test_a_rule_is_a_class_with_settings_and_a_title(run):
    grid = "method=noisy,custom", "method.sd=2,4", "method.rule=own_code:rule,own_code:closure"
    same = "model=mini,v2", "rollout.steps=10"  # a rule needs no model
    assert spec("method=noisy rollout.guard=true").settings.guard
    assert run(*SMALL, *grid, *same, "against=own_code:rule")[0] == 0
    assert "Noisy rows Rate" in Path("out/it/tables/linear.md").read_text()
    found = pd.read_csv("out/it/tables/joint.csv")
    assert found.model.tolist() == ["none", "none", "rule spread", "rule inner"]
    assert found["size"][0] == found["size"][2] != found["size"][1]  # `rule` has sd=2
    paired = pd.read_csv("out/it/tables/paired.csv").query("metric == 'log_size'")
    assert (paired.difference == 0).tolist() == [True, False, False]


def test_a_job_does_not_run_code_that_was_edited_after_its_submission():
    job, store = (
        pickle.dumps(sweep.Task(spec(f"{RULE} rollout.steps=5"))),
        Store(Path("out"), print),
    )
    edit("sd=2.0", "sd=2.5")
    assert "changed after this job was submitted" in sweep.run(pickle.loads(job), store)
    assert not stored_draws("out") and not list(Path("out").rglob("*.npz"))
    edit("sd=2.5", "sd=2.0")
    assert sweep.run(pickle.loads(job), store) is None and stored_draws("out")


@pytest.mark.parametrize(
    ("line", "code"),
    [
        ("method=custom method.rule=own_code:broken", "1 / 0"),
        ("method=bb functional=custom functional.loss=own_code:broken", "1 / 0"),
        ("method=picky", '{}["key"]'),
    ],
)
def test_failing_code_is_shown_by_its_file_and_line(run, line, code):
    status, out, err = run(*SMALL, *line.split())
    number = CODE[: CODE.index(code)].count("\n") + 1
    assert status and f"own_code.py, line {number}" in out + err and "Traceback" not in out + err


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("method=nameless", "there is no method 'nameless'"),
        ("method=wrong", "derive its class from tabmgp.Method"),
        ("setup=concrete setup.drop=[watr]", "did you mean 'water'"),
        ("setup=concrete_copy", "did you mean 'age'"),
    ],
)
def test_what_would_run_as_something_else_is_refused(run, line, cause):
    Path("own/setup").mkdir()
    Path("own/setup/concrete_copy.yaml").write_text(
        "defaults: [concrete, _self_]\ncategorical: [aeg]"
    )
    status, _, err = run("--config-dir", "own", "method=bb", *line.split())
    assert status == 2 and cause in err and err.count("\n") == 1


def test_the_noise_of_a_response_in_its_own_units_is_estimated(run):
    line = "setup=concrete setup.standardise=false method=asymptotic setup.n=100"
    run(*line.split())
    sample = spec(line).sample
    wanted = sm.OLS(sample.data.y, sample.design).fit().bse
    np.testing.assert_allclose(pd.read_csv("out/it/tables/posterior.csv").sd, wanted)


def test_a_rules_rollouts_of_format_1_are_found(run, monkeypatch):
    shutil.copytree(ROOT / "tests/samples/own_rule", ".", dirs_exist_ok=True)
    monkeypatch.delattr("tabmgp.engine.resampler.roll_out")
    rule = ["method=custom", "method.rule=kept_rule:rule", "rollout.refresh=0.05"]
    rule.append("rollout.tail=false")  # as the stored posterior was made
    for draws, computed in ((3, 0), (2, 1)):
        status, out, _ = run(
            *SMALL, *rule, "rollout.steps=5", "setup.standardise=true", f"rollout.draws={draws}"
        )
        assert status == 0 and f"To compute: {computed}." in out


@pytest.mark.parametrize("more", ["SD = 1.0", "from own_helper import shift as SD"])
def test_format_1s_name_for_a_function_is_used_only_where_it_was_sound(more):
    """It hashed the text of one file, which says nothing of other files or of values."""
    shutil.copytree(ROOT / "tests/samples/own_rule", ".", dirs_exist_ok=True)
    line = "method=custom method.rule=kept_rule:rule rollout.refresh=0.05 rollout.steps=5"
    line += " setup.standardise=true rollout.tail=false"
    store = Store(Path("out"), print)
    old = reuse.stored_earlier(spec(line), store)

    edit("from scipy import stats\n", f"from scipy import stats\n{more}\nassert SD\n")
    found = spec(line)
    store.copy(
        old.result, older.format1_address(found.address.before_format_7(), found.config).result
    )
    assert reuse.stored_earlier(found, store) is None


def test_a_file_that_it_leaves_open_is_written_out_at_the_exit():
    code = "log = open('log.txt', 'w')\nlog.write('kept')\ndef mean(rows, w): return w @ rows.y\n"
    Path("logging_code.py").write_text(code)
    line = "setup=t3 method=bb functional=statistic functional.statistic=logging_code:mean"
    subprocess.run([BIN / "tabmgp-run", *line.split(), "rollout.draws=3"], check=True)
    assert Path("log.txt").read_text() == "kept"
