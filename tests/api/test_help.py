"""`help()` is enough: whatever is public gives its parameters, its result and an example."""

import inspect
import re

import pytest
from standins import ROOT

import tabmgp

# Of the classes that a user derives from, only what the docs name is public.
BASES = [tabmgp.Method, tabmgp.Model, tabmgp.Functional, tabmgp.Setup, tabmgp.Simulator]
EXTENDING = (ROOT / "docs/extending.md").read_text(encoding="utf-8")


def members(cls):
    names = [name for name in vars(cls) if not name.startswith("_")]
    return {f"{cls.__name__}.{name}": getattr(cls, name) for name in names}


def documented_methods(cls):
    return {
        name: member
        for name, member in members(cls).items()
        if inspect.isfunction(member) and re.search(rf"(def |`){member.__name__}\(", EXTENDING)
    }


def parameters_of(function):
    return [name for name in inspect.signature(function).parameters if name != "self"]


def described_in(docstring):
    """The names under the heading Parameters, where a line is `a : type` or `a, b : type`."""
    section = re.search(r"^Parameters\n-+\n(.*?)(\n\n\w+\n-+\n|\Z)", docstring, re.S | re.M)
    if section is None:
        return []
    heads = re.findall(r"^\S[^:\n]*", section[1], re.M)
    return re.findall(r"\w+", " ".join(heads))


API = {"posterior": tabmgp.posterior, "load": tabmgp.load}
API |= members(tabmgp.Posterior) | members(tabmgp.Sweep)
CALLABLES = {name: member for name, member in API.items() if callable(member)}
for base in BASES:
    CALLABLES |= documented_methods(base)


@pytest.mark.parametrize("name", CALLABLES)
def test_a_public_callable_describes_each_parameter_and_its_result(name):
    function = CALLABLES[name]
    docstring = inspect.getdoc(function)
    assert sorted(described_in(docstring)) == sorted(parameters_of(function))
    if inspect.signature(function).return_annotation is not None:
        assert re.search(r"^(Returns|Yields)\n-+\n", docstring, re.M)


@pytest.mark.parametrize("name", API)
def test_each_part_of_the_interface_has_an_example(name):
    assert ">>> " in inspect.getdoc(API[name])
