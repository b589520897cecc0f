"""The order of an unordered categorical's levels chooses the baseline, and moves no answer."""

import numpy as np
import pandas as pd
import pytest
from standins import table

import tabmgp
from tabmgp.config import SetupConfig
from tabmgp.data.tables.table import load

pytestmark = pytest.mark.filterwarnings("ignore::tabmgp.TabMGPWarning")

FRAME = table(40)
ORDER = ["west", "east", "north"]
REORDERED = FRAME.assign(site=pd.Categorical(FRAME.site, ORDER))


def sample_of(frame, formula=None):
    return load(SetupConfig(target="y", formula=formula), frame)[0]


@pytest.mark.parametrize(
    "formula", [None, "y ~ dose", "y ~ dose * site", "y ~ log(dose) + C(site)"]
)
def test_the_rule_sees_what_it_sees_of_a_column_of_text(formula):
    sample = sample_of(REORDERED, formula)
    of_text = sample_of(FRAME, formula)
    assert sample.data.levels["site"] == ORDER
    assert sample.seen.levels == of_text.seen.levels
    assert np.array_equal(sample.seen.x, of_text.seen.x)


def test_a_term_that_uses_the_order_is_seen_as_the_user_meant_it():
    seen = sample_of(REORDERED, "y ~ I(dose * as.numeric(factor(site)))").seen
    assert seen.x[:, -1] == pytest.approx(FRAME.dose * (REORDERED.site.cat.codes + 1))


def test_gaps_stay_gaps():
    frame = REORDERED.assign(site=REORDERED.site.mask(FRAME.index < 3))
    seen = sample_of(frame, "y ~ dose").seen.frame().site
    assert seen.isna().sum() == 3
    assert seen[3:].tolist() == FRAME.site[3:].tolist()


def test_the_rule_sees_an_ordered_categorical_in_its_order():
    frame = REORDERED.assign(site=REORDERED.site.cat.as_ordered())
    assert sample_of(frame).seen.levels["site"] == ORDER


@pytest.mark.parametrize("task", ["regression", "classification"])
def test_the_draws_of_a_contrast_are_the_same(task):
    y = {"regression": FRAME.y, "classification": FRAME.y > FRAME.y.median()}[task]
    options = {"formula": "y ~ dose + site", "model": "mini", "draws": 9, "steps": 40, "full": True}
    against_east = tabmgp.posterior(FRAME.assign(y=y), **options).draws.filter(like="west")
    against_west = tabmgp.posterior(REORDERED.assign(y=y), **options).draws.filter(like="east")
    assert against_east.to_numpy() == pytest.approx(-against_west.to_numpy(), abs=1e-4)


def test_a_treatment_effect_is_the_same(few_splits):
    options = {"functional": "ate", "treatment": "a", "method": "jackknife"}
    treated = np.arange(40) % 2
    found = [
        tabmgp.posterior(frame.assign(a=treated), "y", **options).draws
        for frame in (FRAME, REORDERED)
    ]
    assert found[0].to_numpy() == pytest.approx(found[1].to_numpy())
