"""The examples in the package's docstrings run, and print what they show.

They run in an empty folder. The example of a method or a property continues that of its class.
A line that begins with `$ tabmgp-run` is a command, which runs before its docstring's example.
"""

import doctest
import importlib
import re
import shlex

import pytest
from matplotlib import pyplot
from standins import ROOT

from tabmgp.cli.run import main

MODULES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    for path in sorted((ROOT / "tabmgp").rglob("*.py"))
    if ">>> " in path.read_text(encoding="utf-8")
]


@pytest.mark.parametrize("module", MODULES)
def test_the_examples_of_a_module_run(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # Each starts with no names, as in a user's session. They come sorted, so a class is first.
    docstrings = doctest.DocTestFinder().find(importlib.import_module(module), globs={})
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    names_left_by = {}
    failures = []
    for docstring in docstrings:
        for arguments in re.findall(r"^ *\$ tabmgp-run (.*)", docstring.docstring, re.MULTILINE):
            assert main(shlex.split(arguments)) == 0
        owner = docstring.name.rpartition(".")[0]
        docstring.globs.update(names_left_by.get(owner, {}))
        runner.run(docstring, out=failures.append, clear_globs=False)
        names_left_by[docstring.name] = docstring.globs
    pyplot.close("all")
    assert runner.tries > 0
    assert not failures, "".join(failures)
