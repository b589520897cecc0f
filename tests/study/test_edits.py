"""Each kind of edit to a user's code, run again on the same store: no result is stale."""

import importlib
import os
import shutil
import sys
import textwrap
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from standins import table

from tabmgp.config import Config, MethodConfig, RolloutConfig, SetupConfig
from tabmgp.store.store import Store
from tabmgp.study import reasons, sweep
from tabmgp.study.plan import Request, plan

# Every case's mine.py defines `shift()`, and then gets this rule.
RULE = """
class Shifted:
    def __init__(self, by):
        self.by = by

    def ppf(self, levels):
        return levels + self.by

def rule(context, queries):
    return Shifted(shift())
"""


class Edit(NamedTuple):
    """`old` becomes `new` in every file, and in the environment's variable SHIFT."""

    mine: str
    others: dict = {}  # noqa: RUF012
    old: str = "11"
    new: str = "12"


def files(**texts):
    """By their paths, with __ for a slash."""
    return {
        name.replace("__", "/").replace("init", "__init__") + ".py": text
        for name, text in texts.items()
    }


FROM_ENVIRONMENT = "import os\nS = float(os.environ['SHIFT'])\n"
HELPER = "def amount():\n    return 11\n"
STALE_IF_MISSED = {
    "a constant in a function": Edit("def shift(): return 11"),
    "a global": Edit("S = 11\ndef shift(): return S"),
    "an operator": Edit("def shift(): return 5 + 3", old="5 + 3", new="5 - 3"),
    "indentation alone": Edit(
        "def shift():\n  s = 1\n  if s > 5:\n    s = 2\n    s = 3\n  return s",
        old="    s = 3",
        new="  s = 3",
    ),
    "a # inside a string": Edit("def shift(): return float('a # 11'[3:])"),
    "a helper's module": Edit(
        "import helper\ndef shift(): return helper.amount()", files(helper=HELPER)
    ),
    "a helper imported inside a function": Edit(
        "def shift():\n  from helper import amount\n  return amount()", files(helper=HELPER)
    ),
    "a helper under another name": Edit("from helper import amount as shift", files(helper=HELPER)),
    "a star import": Edit(
        "from helper import *\ndef shift(): return amount()", files(helper=HELPER)
    ),
    "a relative import, two deep": Edit(
        "def shift():\n  import kit.outer\n  return kit.outer.amount()",
        files(
            kit__init="",
            kit__outer="def amount():\n  from .deep import inner\n  return inner.amount()",
            kit__deep__init="",
            kit__deep__inner=HELPER,
        ),
    ),
    "a package's __init__": Edit(
        "def shift():\n  import kit.part\n  return kit.S", files(kit__init="S = 11", kit__part="")
    ),
    "a folder without an __init__": Edit(
        "def shift():\n  from kit.deep import part\n  return part.amount()",
        files(kit__deep__part=HELPER),
    ),
    "import_module": Edit(
        "import importlib\ndef shift(): return importlib.import_module('helper').amount()",
        files(helper=HELPER),
    ),
    "import_module of a computed name": Edit(
        "import importlib\ndef shift(): return importlib.import_module('hel' + 'per').amount()",
        files(helper=HELPER),
    ),
    "a file loaded by its path": Edit(
        "import runpy\namount = runpy.run_path('elsewhere/helper.py')['amount']\n"
        "def shift(): return amount()",
        files(elsewhere__helper=HELPER),
    ),
    "a path that is extended at call time": Edit(
        "import sys\ndef shift():\n  sys.path.append('elsewhere')\n  import helper\n"
        "  sys.path.pop()\n  return helper.amount()",
        files(elsewhere__helper=HELPER),
    ),
    "a method of a tuple": Edit(
        "from typing import NamedTuple\nclass T(NamedTuple):\n  a: int\n"
        "  def amount(self): return 11\nt = T(1)\ndef shift(): return t.amount()"
    ),
    "a method of a base class": Edit(
        "from helper import Base\nclass Child(Base): pass\ndef shift(): return Child().amount()",
        files(helper="class Base:\n  def amount(self): return 11"),
    ),
    "a method of an enum": Edit(
        "import enum\nclass E(enum.IntEnum):\n  A = 1\n  def amount(self): return 11\n"
        "a = E.A\ndef shift(): return a.amount()"
    ),
    "a property": Edit(
        "class C:\n  @property\n  def amount(self): return 11\ndef shift(): return C().amount"
    ),
    "a dataclass's default": Edit(
        "from dataclasses import dataclass\n@dataclass(frozen=True)\nclass C:\n  s: int = 11\n"
        "def shift(): return C().s"
    ),
    "a decorator's body": Edit(
        "import functools\ndef more(f):\n  @functools.wraps(f)\n  def wrapper(): return f() + 11\n"
        "  return wrapper\n@more\ndef shift(): return 0"
    ),
    "a cached function": Edit("import functools\n@functools.cache\ndef shift(): return 11"),
    "a function that a decorator registers": Edit(
        "ALL = []\n@ALL.append\ndef unnamed(): return 11\ndef shift(): return ALL[0]()"
    ),
    "a subclass that registers itself": Edit(
        "class Base:\n  all = []\n  def __init_subclass__(cls): Base.all.append(cls)\n"
        "class Unnamed(Base):\n  def amount(): return 11\ndef shift(): return Base.all[0].amount()"
    ),
    "a subclass that is searched for": Edit(
        "class Base: pass\nclass Unnamed(Base):\n  def amount(): return 11\n"
        "def shift(): return Base.__subclasses__()[0].amount()"
    ),
    "a function that a string names": Edit(
        "import helper\ndef shift(): return getattr(helper, 'amount')()", files(helper=HELPER)
    ),
    "a computed attribute of a module": Edit(
        "import helper\ndef shift(): return getattr(helper, 'amo' + 'unt')()", files(helper=HELPER)
    ),
    "a computed global": Edit(HELPER + "def shift(): return globals()['amo' + 'unt']()"),
    "a module's __getattr__": Edit(
        "import helper\ndef shift(): return helper.S",
        files(helper="def __getattr__(name):\n  if name == 'S': return 11\n  raise AttributeError"),
    ),
    "a docstring that is read": Edit("def shift():\n  '11'\n  return float(shift.__doc__)"),
    "a compiled pattern": Edit(
        "import re\nP = re.compile('a{11}')\ndef shift(): return P.match('a' * 20).end()"
    ),
    "the labels of a Series": Edit(
        "import pandas as pd\nS = pd.Series([1, 5], ['a', 'b'])\ndef shift(): return S['a']",
        old="'a', 'b'",
        new="'b', 'a'",
    ),
    # In the rest, no Python file changes.
    "a constant read from a file": Edit(
        "from pathlib import Path\nS = float(Path('s.txt').read_text())\ndef shift(): return S",
        {"s.txt": "11"},
    ),
    "a constant from the environment": Edit(FROM_ENVIRONMENT + "def shift(): return S"),
    "the same in a late import": Edit(
        "def shift():\n  import helper\n  return helper.S", files(helper=FROM_ENVIRONMENT)
    ),
    "a class attribute from the environment": Edit(
        "import os\nclass C:\n  s = float(os.environ['SHIFT'])\ndef shift(): return C.s"
    ),
    "a default argument from the environment": Edit(
        "import os\ndef shift(s=float(os.environ['SHIFT'])): return s"
    ),
    "a closure from the environment": Edit(
        "import os\ndef made(s): return lambda: s\nshift = made(float(os.environ['SHIFT']))"
    ),
    "a partial from the environment": Edit(
        "import functools, os\nshift = functools.partial(float, os.environ['SHIFT'])"
    ),
    "a slot from the environment": Edit(
        "import os\nfrom dataclasses import dataclass\n@dataclass(slots=True)\nclass C:\n"
        "  s: float = float(os.environ['SHIFT'])\ndef shift(): return C().s"
    ),
    "state that pickling leaves out": Edit(
        "import os\nclass C:\n  def __getstate__(self): return {}\nc = C()\n"
        "c.s = float(os.environ['SHIFT'])\ndef shift(): return c.s"
    ),
    "which of two lambdas": Edit(
        "import os\nshift = (lambda: 1) if int(os.environ['SHIFT']) % 2 else (lambda: 2)"
    ),
    "which of two libraries' functions": Edit(
        "import os\nif int(os.environ['SHIFT']) % 2:\n  from math import sin as f\n"
        "else:\n  from math import cos as f\ndef shift(): return f(0)"
    ),
    "a pattern from the environment": Edit(
        "import os, re\nP = re.compile('a{%s}' % os.environ['SHIFT'])\n"
        "def shift(): return P.match('a' * 20).end()"
    ),
    "a frozen distribution from the environment": Edit(
        "import os\nfrom scipy import stats\nD = stats.norm(float(os.environ['SHIFT']))\n"
        "def shift(): return D.mean()"
    ),
    "an array read from a file": Edit(
        "import numpy as np\nA = np.loadtxt('s.txt')\ndef shift(): return A[-1]",
        {"s.txt": "0\n" * 2000 + "11"},
    ),
    "the row labels of a frame read from a file": Edit(
        "import pandas as pd\nF = pd.read_csv('s.txt', index_col=0)\n"
        "def shift(): return F.v.get('k11', 0)",
        {"s.txt": "k,v\nk11,5"},
        old="\nk11",
        new="\nk12",
    ),
    "the order of a dict read from a file": Edit(
        "import json, pathlib\nD = json.loads(pathlib.Path('s.txt').read_text())\n"
        "def shift(): return next(iter(D.values()))",
        {"s.txt": '{"a": 1, "b": 2}'},
        old='"a": 1, "b": 2',
        new='"b": 2, "a": 1',
    ),
}
BUSY = """
import functools, logging, re, threading
from dataclasses import dataclass
from pathlib import Path
import numpy as np, pandas as pd
from numpy.random import normal
from scipy import stats
import helper

LOG, LOCK, HERE = logging.getLogger(__name__), threading.Lock(), Path(__file__).parent
LAW, NAMES, RNG = stats.t(4), {"a", "b", "c"}, np.random.default_rng(0)
FRAME = pd.DataFrame({"a": ["x", None], "t": pd.to_datetime(["2020", None])})
UNUSED = np.random.default_rng().normal()
CALLS = []

class Base:
    pass

@functools.cache
def cached(a=1):
    return a

def shift():
    CALLS.append([LOG, LOCK, HERE, LAW, NAMES, RNG, FRAME, Base, normal, cached()])
    return helper.amount()

def other_rule(context, queries):
    return 21

if __name__ == "__main__":
    other_rule(31, 0)
"""
FREE = {
    "nothing": ("", ""),
    "a comment": ("    return helper", "    # Why.\n\n    return helper"),
    "a function's docstring": ("def shift():\n", "def shift():\n    'What.'\n"),
    "a cached function's docstring": ("    return a\n", "    'What.'\n    return a\n"),
    "a module's docstring": ("\nimport functools", "'What.'\nimport functools"),
    "a docstring in place of pass": ("    pass", "    'What.'"),
    "quotes and line breaks": ('{"a", "b", "c"}', "{\n'a',\n'b', 'c',\n}"),
    "a new function": ("def shift", "def new(a=2):\n    import torch\n    return a\n\ndef shift"),
    "a new dataclass": ("def shift", "@dataclass(frozen=True)\nclass New:\n    a: int\ndef shift"),
    "a new function of a helper's": ("def amount", "def new(): return 1\ndef amount"),
    "another rule in the file": ("21", "22"),
    "what only a script runs": ("31", "32"),
}


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setenv("SHIFT", "11")
    table(8)[["dose", "y"]].to_csv("d.csv", index=False)
    yield
    forget_modules()


def forget_modules():
    """As a new process would."""
    for name in list(sys.modules):
        if name.partition(".")[0] in ("mine", "helper", "kit"):
            del sys.modules[name]
    importlib.invalidate_caches()
    sys.path_importer_cache.pop("elsewhere", None)


def write(mine, others):
    for name, text in {"mine.py": textwrap.dedent(mine) + RULE, **others}.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text + "\n")


def apply(old, new):
    for path in [*Path().rglob("*.py"), *Path().glob("*.txt")]:
        path.write_text(path.read_text().replace(old, new))
    os.environ["SHIFT"] = os.environ["SHIFT"].replace(old, new)


class Outcome(NamedTuple):
    draws: np.ndarray
    computed: bool
    said: list


def run_rule(out="out", rule="mine:rule", forget=True, **options):
    if forget:
        forget_modules()
    config = Config(
        SetupConfig(path="d.csv", target="y"),
        MethodConfig("custom", rule, options=options),
        rollout=RolloutConfig(draws=2, steps=2, tail=False),
    )
    store = Store(Path(out), print)
    cells = plan([Request(config)])
    (spec,) = cells[0].specs
    waiting = [] if store.posterior(spec.key) else [spec]
    said = list(reasons.for_computing_again(cells, waiting, store))
    assert sweep.run(sweep.Task(spec), store) is None
    return Outcome(store.posterior(spec.key).draws, bool(waiting), said)


@pytest.mark.parametrize("kind", STALE_IF_MISSED)
def test_an_edit_gives_what_a_fresh_store_does(kind):
    edit = STALE_IF_MISSED[kind]
    write(edit.mine, edit.others)
    before = run_rule()
    if kind not in ("a file loaded by its path", "a path that is extended at call time"):
        assert not run_rule().computed  # so the edit is seen, and it is not just never reused
    apply(edit.old, edit.new)
    after = run_rule()
    assert not np.allclose(after.draws, before.draws)
    np.testing.assert_array_equal(after.draws, run_rule("fresh").draws)


@pytest.mark.parametrize("kind", FREE)
def test_an_edit_without_an_effect_computes_nothing(kind):
    old, new = FREE[kind]
    write(BUSY, files(helper=HELPER))
    assert old in BUSY + HELPER
    run_rule()
    apply(old, new)
    np.random.normal()  # the process's own generator is no part of the code
    assert not run_rule().computed


def test_two_rules_in_one_file_that_name_each_other():
    write("def shift(): return 1\ndef second(c, q): return rule and Shifted(2)\nsecond", {})
    assert not np.allclose(run_rule().draws, run_rule(rule="mine:second").draws)


def test_a_project_may_move():
    write("import helper\ndef shift(): return helper.amount()", files(helper=HELPER))
    run_rule()
    shutil.copytree(".", "moved", ignore=shutil.ignore_patterns("moved"))
    sys.path.remove(str(Path.cwd()))
    os.chdir("moved")
    assert not run_rule().computed and "moved" in sys.modules["helper"].__file__


def test_a_global_that_is_set_from_outside_between_two_runs():
    write("S = 1\ndef shift(): return S", {})
    before = run_rule()
    sys.modules["mine"].S = 2
    assert not np.allclose(run_rule(forget=False).draws, before.draws)


def test_a_module_that_was_edited_after_its_import_does_not_spoil_the_store():
    write("def shift(): return 11", {})
    before = run_rule()
    apply("11", "12")
    still_old = run_rule(forget=False)
    np.testing.assert_array_equal(still_old.draws, before.draws)
    assert "an older mine.py" in still_old.said[0]
    assert not np.allclose(run_rule().draws, before.draws)


class TestWithoutASourceFile:
    @pytest.fixture
    def cell(self, monkeypatch):
        """Runs code as a notebook does."""
        notebook = type(sys)("notebook")
        monkeypatch.setitem(sys.modules, "notebook", notebook)
        return lambda code: exec(compile(code, "<cell 1>", "exec"), vars(notebook))

    def test_it_is_never_answered_from_a_store(self, cell):
        cell("def shift(): return 1" + RULE)
        run_rule(rule="notebook:rule")
        again = run_rule(rule="notebook:rule")
        assert again.computed
        assert "no source file" in again.said[0] and "method.revision" in again.said[0]

    def test_nor_is_a_file_that_holds_such_code(self, cell):
        cell("def shift(): return 1")
        write("from notebook import shift", {})
        run_rule()
        assert run_rule().computed
        write("exec('def shift(): return 1')", {})
        run_rule()
        assert run_rule().computed

    def test_unless_it_has_a_revision(self, cell):
        cell("def shift(): return 1" + RULE + "rule.revision = 1")
        run_rule(rule="notebook:rule")
        assert not run_rule(rule="notebook:rule").computed
        cell("rule.revision = 2")
        assert run_rule(rule="notebook:rule").computed


class TestRevision:
    OBJECT = """
    def shift(): return 11
    class Rule:
        revision = "a"
        def __init__(self, by): self.by = by
        def __call__(self, context, queries): return Shifted(self.by + shift())
    class Child(Rule): pass
    made, child = Rule(21), Child(21)
    """

    def test_one_in_the_config_stands_for_the_code(self):
        write("def shift(): return 11", {})
        run_rule(revision=1)
        apply("11", "12")
        assert not run_rule(revision=1).computed
        assert run_rule(revision=2).computed

    @pytest.mark.parametrize(
        ("rule", "old", "new", "computed"),
        [
            ("made", "11", "12", False),
            ("made", '"a"', '"b"', True),
            ("made", "21", "22", True),  # an argument is not code
            ("child", "11", "12", True),  # a base class does not vouch for its subclass
        ],
    )
    def test_an_attribute_stands_for_the_code(self, rule, old, new, computed):
        write(self.OBJECT, {})
        run_rule(rule=f"mine:{rule}")
        apply(old, new)
        assert run_rule(rule=f"mine:{rule}").computed == computed
