"""A key is declared once, in config.py, and the checks and the command line follow from that."""

import pytest

from tabmgp import unused_keys
from tabmgp.cli.hydra import experiments
from tabmgp.config import KEYS, Config, moves_results, validate
from tabmgp.errors import TabMGPError
from tabmgp.keys import Syntax


def config_with(key, value):
    config = Config()
    group, _, name = key.rpartition(".")
    setattr(config.get(group) if group else config, name, value)
    return config


@pytest.mark.parametrize("key", [key for key in KEYS if KEYS[key].allows or KEYS[key].one_of])
def test_a_value_that_the_key_does_not_allow_is_refused_by_name(key):
    wrong = "wrong" if isinstance(Config().get(key), str) else -1
    with pytest.raises(TabMGPError, match=key):
        validate(config_with(key, wrong))


@pytest.mark.parametrize("key", [key for key in KEYS if KEYS[key].needs])
def test_the_choice_that_a_key_needs_gives_it_an_effect(key):
    group, _, names = KEYS[key].needs.partition("=")
    for name in names.replace(" or", ",").split(", "):
        (request,) = experiments.expand([f"{group}={name}"]).requests
        assert unused_keys.has_effect(request.config, key)


def test_a_key_without_the_choice_that_it_needs_is_refused():
    with pytest.raises(TabMGPError, match=r"functional\.q has no effect here; add functional=quan"):
        unused_keys.refuse(config_with("functional.q", 0.9))


def test_text_keys_are_taken_as_typed():
    keys = [key for key in KEYS if KEYS[key].syntax is Syntax.TEXT]
    arguments = ["setup=csv", "functional=ate", *(f"{key}=a, é=1" for key in keys if key != "name")]
    (request,) = experiments.expand(arguments).requests
    assert {request.config.get(key) for key in keys if key != "name"} == {"a, é=1"}


def test_a_groups_scope_holds_for_its_keys():
    assert not moves_results("cluster.extra.qos")
    assert not moves_results("rollout.batch")
    assert moves_results("setup.cluster")
