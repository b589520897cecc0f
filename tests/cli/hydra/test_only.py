"""`only` keeps cells of a sweep just as they are, and is never ignored."""

from pathlib import Path

import pytest

from tabmgp.cli.hydra import experiments
from tabmgp.errors import TabMGPError

FILES = {
    "experiment/whole.yaml": "include: [table, curve]",
    "experiment/table.yaml": "paper: true\ngrid: {setup: [gaussian, t3], method: [bb, bayes]}",
    "experiment/curve.yaml": "grid: {setup: [t3, small], setup.n: [30, 40]}",
    "experiment/filtered.yaml": "grid: {only.setup: [t3]}",
    "setup/small.yaml": "defaults: [concrete, _self_]\nn: 40",
    "filtered.yaml": "only: {method: [bb]}",
}
WHOLE = "experiment=whole"


@pytest.fixture(autouse=True)
def mine(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        path = Path("mine", name)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)


def expand(*arguments):
    return experiments.expand(["--config-dir", "mine", *arguments])


def test_the_kept_cells_are_those_of_the_whole_experiment():
    whole = expand(WHOLE).requests
    assert len(whole) == 8
    positions_by_line = {
        "only.setup=[t3]": [2, 3, 4, 5],
        "only.method=[tabmgp]": [4, 5, 6, 7],  # which no grid names, since it is the default
        "only.setup=[gaussian,t3] only.method=bb,tabmgp": [0, 2, 4, 5],
    }
    for line, positions in positions_by_line.items():
        part = expand(WHOLE, *line.split())
        assert part.requests == [whole[position] for position in positions]
        assert part.departures == []


def test_a_setup_replaces_and_only_then_keeps_some():
    requests = expand(WHOLE, "setup=t4,t5", "only.setup=[t5]", "only.method=[bb]").requests
    assert [(each.config.setup.name, each.config.method.name) for each in requests] == [
        ("t5", "bb")
    ]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (f"{WHOLE} only.setup=[t3,gausian]", "no setup 'gausian'; did you mean 'gaussian'"),
        (f"{WHOLE} only.method=[copula]", "no method 'copula'; choose from bb, bayes, tabmgp"),
        (f"{WHOLE} only.setup=[small,t3] only.method=[bb]", "no cell of 'small'.* one of tabmgp"),
        (f"{WHOLE} only.setup=[]", "only.setup is empty"),
        (f"{WHOLE} only.setups=[t3]", "did you mean 'only.setup'"),
        ("only.setup=[t3]", "no setup 't3'; choose from concrete"),
        ("only=bb", "command line alone"),
        ("experiment=filtered", "command line alone"),
        ("--config-name filtered", "command line alone"),
    ],
)
def test_what_would_keep_nothing_or_be_ignored_is_refused(line, words):
    with pytest.raises(TabMGPError, match=words):
        expand(*line.split())


def test_a_part_leaves_nothing_to_compute_for_its_cells_of_the_whole(run, no_figures):
    whole = "experiment=linear", "setup=gaussian,t3", "method=asymptotic,hc3", "reps=2"
    assert "To compute: 2." in run(*whole, "only.setup=[t3]", "only.method=[hc3]")[1]
    assert "Posteriors: 8. Already stored: 2." in run(*whole)[1]


def test_an_impossible_cell_names_its_experiment_and_its_setup(run):
    Path("mine/experiment/both.yaml").write_text("include: [concentration]")
    status, _, error = run("--config-dir", "mine", "experiment=both", "setup=concrete", "method=bb")
    assert status == 2
    (line,) = error.splitlines()
    assert "experiment concentration cannot run on the setup concrete: setup.n is 1500" in line
    assert "only.setup=" in line
    assert "only" not in run("setup=concrete", "setup.n=1500", "method=bb")[2]


def test_a_key_that_only_the_dropped_cells_use_is_not_ignored_in_silence():
    asked = experiments.expand(["method=bb,bayes", "only.method=[bb]", "method.chains=2"])
    (notice,) = asked.notices
    assert notice.startswith("method.chains has no effect")
