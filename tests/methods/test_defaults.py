"""Where the tail is on by default. The pinned cases `baselines` and `experiment` hold the draws."""

import pytest
from standins import ROOT, specs_of

import tabmgp
from tabmgp.cli.hydra import experiments
from tabmgp.methods.defaults import wants_tail

TABLE = f"setup=csv setup.path={ROOT}/docs/trial.csv setup.target=response setup.n=40"


def tails(arguments):
    sweep = experiments.expand(arguments.split())
    return [wants_tail(request.config) for request in sweep.requests]


@pytest.mark.parametrize(
    ("arguments", "wanted"),
    [
        ("setup=gaussian setup.n=20,21", [False, True]),
        ("setup=concrete_semi setup.n=100,50", [False, True]),
        ("setup=plane_gaussian,plane_logistic,wine", [False, False, False]),
        ("setup=gaussian setup.name=mine", [True]),
        ("setup=gaussian rollout.tail=true", [True]),
        ("setup=gaussian setup.n=100 rollout.tail=false", [False]),
        ("experiment=concentration", [False] * 4),
        ("experiment=concentration rollout.tail=true", [True] * 4),
        ("experiment=sensitivity setup=gaussian setup.n=50 rollout.steps=9", [False]),
        (f"experiment=concentration {TABLE}", [True]),
    ],
)
def test_the_tail_is_on_unless_the_paper_is_rerun(arguments, wanted):
    assert tails(arguments) == wanted


def test_no_cell_of_the_papers_tables_has_a_tail():
    found = tails("experiment=marginal method=bb")
    assert found == [False] * 30


def test_the_default_has_the_address_of_the_setting_that_it_stands_for():
    def key(*arguments):
        return specs_of("setup=plane_gaussian", "method=bb", *arguments)[0].key

    assert key() == key("rollout.tail=false") != key("rollout.tail=true")
    assert key("setup.n=50") == key("setup.n=50", "rollout.tail=true")


def test_a_stored_result_without_a_tail_is_refitted_without_one(run, no_figures):
    run("setup=plane_gaussian", "setup.n=10", "method=bb", "rollout.draws=40", "rollout.tail=false")
    stored = tabmgp.load("out/it").posterior(method="bb")
    assert stored.refit().draws.equals(stored.draws)
    assert not stored.refit(tail=True).draws.equals(stored.draws)
