"""A notice is treated by its kind, whatever its words and wherever it stands."""

import copy
import json
import pickle
import warnings

import pytest
from standins import table

import tabmgp
from tabmgp.notices import Kind, Notice, is_urgent, kind_of


@pytest.mark.parametrize("kind", Kind)
def test_a_notice_is_the_same_in_another_process(kind):
    notice = Notice(kind, "Some words.")
    for again in (pickle.loads(pickle.dumps(notice)), copy.deepcopy(notice)):
        assert again == notice and kind_of(again) is kind


@pytest.mark.parametrize(
    ("kind", "stored"), [(Kind.WARNING, "WARNING: words"), (Kind.FALLBACK, "NOT TabPFN: words")]
)
def test_an_urgent_notice_is_stored_with_the_label_of_earlier_releases(kind, stored):
    assert json.loads(json.dumps(Notice(kind, "words"))) == stored
    assert kind_of(stored) is kind and is_urgent(stored)
    assert not is_urgent("words")


def test_python_shows_each_kind_in_its_own_way(monkeypatch, capsys):
    lines = [Notice(Kind.SLOW_MODEL, "one"), "two", Notice(Kind.TIME_ESTIMATE, "three")]
    monkeypatch.setattr("tabmgp.study.preflight.check", lambda *arguments, **options: lines)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", tabmgp.TabMGPWarning)
        post = tabmgp.posterior(table().assign(unit=1), "y", method="asymptotic")
    description, remark = post.notices
    assert "'unit' is constant" in remark
    assert [str(warning.message) for warning in caught] == [remark, "one"]
    assert capsys.readouterr().err == "three\n"
    assert type(description) is str
