"""What Hydra refuses comes with the spelling or the quotes that cure it."""

import shlex

import pytest
from hydra.core.override_parser.overrides_parser import OverridesParser

from tabmgp.cli.hydra import experiments, overrides
from tabmgp.cli.hydra.command import Command
from tabmgp.errors import TabMGPError


def values_of(argument):
    ((key, texts),) = overrides.parse([argument], OverridesParser.create()).items()
    return [overrides.value_of(key, text, bool) for text in texts]


@pytest.mark.parametrize(
    ("argument", "meant"),
    [
        ("model.path=choice(epoch=1.ckpt,epoch=2.ckpt)", ["epoch=1.ckpt", "epoch=2.ckpt"]),
        ("setup.formula=choice(y ~ poly(x, 2), y ~ x)", ["y ~ poly(x, 2)", "y ~ x"]),
        ("setup.target=choice(größe,'a,b',$=1)", ["größe", "a,b", "$=1"]),
        ("setup.path=choice(Ann's.csv,b.csv)", ["Ann's.csv", "b.csv"]),
        ("setup.path=y=1.csv,y=2.csv", ["y=1.csv", "y=2.csv"]),
        ("method.title=naïve (ours)", ["naïve (ours)"]),
        ("functional.parameters=[α,b=1]", [["α", "b=1"]]),
        ("cluster.extra.export=A=1", ["A=1"]),
        ("cluster.extra.exclude=n1,n2", ["n1,n2"]),
        ("hydra.searchpath=[file:///a=b]", [["file:///a=b"]]),
    ],
)
def test_the_suggested_quotes_give_what_was_meant(tmp_path, monkeypatch, argument, meant):
    monkeypatch.chdir(tmp_path)
    for name in ("y=1.csv", "y=2.csv"):
        (tmp_path / name).touch()
    with pytest.raises(TabMGPError, match="quote") as refusal:
        Command([argument])
    (typed,) = shlex.split(str(refusal.value).partition(", as in ")[2])
    assert values_of(typed) == meant


def test_no_quotes_are_suggested_for_a_number():
    with pytest.raises(TabMGPError, match=r"; give a value, or values with commas$"):
        Command(["reps=2=3"])


def test_a_list_for_one_number_is_shown_as_a_sweep():
    with pytest.raises(TabMGPError, match=r"write functional\.q=0\.1,0\.9$"):
        Command(["functional.q=[0.1, 0.9]"])


@pytest.mark.parametrize(
    ("argument", "cure"),
    [
        ("functional.q=[0.1,0.9]", "to run each value, write functional.q=0.1,0.9"),
        ("model.inputs=[paper,installed]", "to run each value, write model.inputs=paper,installed"),
        ("method=[bb,hc3]", "to run each value, write method=bb,hc3"),
        ("shards=[1,2]", "give it one value, without brackets"),
        ("device=[cpu,cuda]", "give it one value, without brackets"),
        ("experiment=[l1,quick]", "give it one value, without brackets"),
        ("reps=[]", "give it one value, without brackets"),
    ],
)
def test_a_list_for_any_key_of_one_value_is_refused_with_its_cure(run, argument, cure):
    status, _, err = run(argument)
    assert status == 2
    assert err == f"error: {argument.partition('=')[0]} takes no list; {cure}\n"


def test_a_key_of_several_values_takes_a_list():
    assert values_of("setup.drop=[a,b]") == [["a", "b"]]
    assert values_of("method.my_own=[1,2]") == [[1, 2]]


def test_swept_names_stay_as_typed():
    assert values_of("setup.target=choice(01, 1.10,true,'2',a)") == ["01", "1.10", "true", "2", "a"]


def test_a_config_file_may_have_any_name(tmp_path):
    (tmp_path / "method").mkdir()
    (tmp_path / "method/naïve.yaml").write_text("_target_: tabmgp.methods.hc3.HC3")
    asked = experiments.expand(["--config-dir", str(tmp_path), "method=naïve,bb"])
    assert [request.config.method.name for request in asked.requests] == ["naïve", "bb"]
