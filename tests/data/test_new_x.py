"""A user's rows become the very rows that the rule sees."""

import re

import numpy as np
import pandas as pd
import pytest

from tabmgp.config import SetupConfig
from tabmgp.data import new_x
from tabmgp.data.tables import table
from tabmgp.errors import TabMGPError
from tabmgp.notices import Kind, kind_of

RNG = np.random.default_rng(0)
FRAME = pd.DataFrame(
    {
        "dose": RNG.uniform(1, 10, 60),
        "site": pd.Categorical(["west", "east", "north"] * 20, ["west", "north", "east"]),
        "ward": RNG.choice([2, 5, 9], 60),
        "mass": RNG.uniform(50, 90, 60),
        "y": RNG.normal(size=60),
    }
)


def fitted(formula=None, frame=FRAME, **keys):
    config = SetupConfig(target="y", formula=formula, **keys)
    return table.load(config, frame)[0], config


@pytest.mark.parametrize(
    "formula",
    [
        None,
        "y ~ dose",
        "y ~ bs(dose, df=4) + C(ward)",
        "y ~ dose * site + offset(log(mass))",
        "y ~ dose:as.numeric(factor(site)) + center(mass):C(ward)",
    ],
)
def test_observed_rows_come_out_as_the_rule_sees_them(formula):
    sample, config = fitted(formula)
    rows = [41, 3, 8, 3]
    as_text = FRAME.iloc[rows, ::-1].astype({"site": str})
    new = new_x.read(sample, config, as_text)
    np.testing.assert_allclose(new.x, sample.seen.x[rows], atol=1e-12)
    assert new.is_known.all() and not new.notices
    assert new.frame.index.tolist() == rows


def test_rows_may_be_a_dict_a_list_or_a_file(tmp_path):
    sample, config = fitted("y ~ log(dose) + site")
    FRAME[:2].to_csv(tmp_path / "new.csv", index=False)
    for rows in (FRAME[:2].to_dict("list"), FRAME[:2].to_dict("records"), tmp_path / "new.csv"):
        np.testing.assert_allclose(new_x.read(sample, config, rows).x, sample.seen.x[:2])


def test_a_feature_that_is_not_given_and_the_weights_are_not_known():
    sample, config = fitted("y ~ log(dose)", FRAME.assign(w=[1, 3] * 30), weights="w")
    new = new_x.read(sample, config, {"dose": [2, 3], "site": "east", "w": 1}, needed=["dose"])
    observed, x = new.in_known_columns(sample.seen)
    assert observed.features == ["dose", "site", "log(dose)"]
    np.testing.assert_allclose(x, [[2, 0, np.log(2)], [3, 0, np.log(3)]])
    np.testing.assert_allclose(observed.x[:, 2], np.log(FRAME.dose))
    assert np.isnan(new.x[:, ~new.is_known]).all()


def test_a_column_does_not_stand_for_a_feature_that_differs_in_case():
    sample, config = fitted("y ~ dose", FRAME.rename(columns={"mass": "Dose"}))
    assert list(new_x.read(sample, config, {"dose": 2}, needed=["dose"]).frame) == ["dose"]


def test_a_cell_may_be_empty_only_where_observed_ones_are():
    sample, config = fitted("y ~ dose", FRAME.assign(mass=FRAME.mass.mask(FRAME.index < 5)))
    assert np.isnan(new_x.read(sample, config, FRAME[:1].assign(mass=None)).x[0, 3])
    with pytest.raises(TabMGPError, match="'ward' of the new data has no value"):
        new_x.read(sample, config, FRAME[:1].assign(ward=None))


def test_any_number_outside_its_observed_range_gets_a_notice():
    sample, config = fitted("y ~ dose + C(ward)")
    (notice,) = new_x.read(sample, config, FRAME[:3].assign(mass=[60, 49, 95])).notices
    assert kind_of(notice) is Kind.EXTRAPOLATION and "In 2 of 3 new rows, 'mass'" in notice


@pytest.mark.parametrize(
    ("new", "cause"),
    [
        (FRAME.drop(columns="mass"), "no column 'mass'"),
        (FRAME.assign(site="south"), "'site' has no level 'south'"),
        (FRAME.assign(ward=3), "'ward' has no level 3"),
        (FRAME.assign(mass=np.inf), "'mass' is infinite"),
        ([], "no rows"),
    ],
    ids=range(5),
)
def test_a_fault_is_named(new, cause):
    with pytest.raises(TabMGPError, match=re.escape(cause)):
        new_x.read(*fitted("y ~ dose + C(ward)"), new)
