"""The clusters of a fit are those of the table, however their ids are written."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from standins import table

import tabmgp
from tabmgp.config import SetupConfig
from tabmgp.data.tables.table import load

pytestmark = pytest.mark.filterwarnings("ignore::tabmgp.TabMGPWarning")

FRAME = table(48)
ROWS = np.arange(48)
VILLAGE = ROWS // 4  # the twelve true clusters
LONG = 7 * 10**17
SURVEY = FRAME.assign(stratum=VILLAGE // 3, psu=VILLAGE % 3 + 1)


def read(frame=None, **options):
    sample, notices = load(SetupConfig(target="y", **options), frame)
    return sample, " ".join(notices[1:])


def read_as_csv(frame, folder, **options):
    frame.to_csv(folder / "table.csv", index=False)
    return read(path=str(folder / "table.csv"), **options)


@pytest.mark.parametrize(
    "ids",
    [
        VILLAGE + LONG,
        pd.array(VILLAGE + LONG, "Int64"),
        VILLAGE.astype("uint64") + np.uint64(2**63),
        [10**24 + int(village) for village in VILLAGE],
        [Decimal(LONG + int(village)) for village in VILLAGE],
        pd.Categorical(VILLAGE + LONG),
    ],
    ids=["int64", "nullable", "unsigned", "huge", "decimal", "categorical"],
)
def test_long_ids_stay_apart(ids, tmp_path):
    frame = FRAME.assign(c=ids)
    for sample, _ in (read(frame, cluster="c"), read_as_csv(frame, tmp_path, cluster="c")):
        assert sample.units.cluster.tolist() == VILLAGE.tolist()


def test_long_ids_stay_apart_as_the_levels_of_a_factor():
    sample, _ = read(FRAME.assign(c=ROWS % 3 + LONG), formula="y ~ factor(c)")
    assert sample.data.levels["c"] == [str(LONG + level) for level in range(3)]


@pytest.mark.parametrize(
    "ids",
    [
        (100 * VILLAGE + LONG).astype(float),
        (VILLAGE + 2**25).astype("float32"),
        [f"{123456000000 + 400000 * village:.5E}" for village in VILLAGE],
        [str(float(100 * village + LONG)) for village in VILLAGE],
    ],
    ids=["double", "single", "saved by a spreadsheet", "saved as doubles"],
)
def test_ids_that_have_lost_digits_are_refused(ids):
    with pytest.raises(tabmgp.TabMGPError, match=r"too few digits.*as text"):
        read(FRAME.assign(c=ids), cluster="c")


def test_a_workbook_holds_long_ids_only_as_text(tmp_path):
    path = tmp_path / "table.xlsx"
    FRAME.assign(number=VILLAGE + 2 * 10**15, text=(VILLAGE + LONG).astype(str)).to_excel(path)
    options = {"path": str(path), "features": "dose"}
    assert read(cluster="text", **options)[0].units.cluster.tolist() == VILLAGE.tolist()
    with pytest.raises(tabmgp.TabMGPError, match="too few digits"):
        read(cluster="number", **options)


@pytest.mark.parametrize("form", ["{}.0", "{}.00", "{},0"])
def test_a_whole_number_in_two_spellings_is_one_cluster(form):
    ids = [form.format(village) if row % 2 else village for row, village in enumerate(VILLAGE)]
    sample, said = read(FRAME.assign(c=ids), cluster="c")
    assert sample.units.cluster.tolist() == VILLAGE.tolist()
    assert f"'0' and {form.format(0)!r} were taken for one cluster" in said


@pytest.mark.parametrize("ids", [["7", "07", "8"], ["7", "7.0", "7.1"]])
def test_spellings_that_may_be_codes_stay_apart_with_a_notice(ids):
    sample, said = read(FRAME.assign(c=np.resize(ids, 48)), cluster="c")
    assert sample.units.cluster.max() == 2
    assert f"{ids[0]!r} and {ids[1]!r} are separate" in said


def test_a_code_for_missing_among_the_ids_gets_a_notice():
    _, said = read(FRAME.assign(c=np.where(ROWS % 9, VILLAGE, -99)), cluster="c")
    assert "'c' is -99 were taken for one cluster" in said
    assert read(FRAME.assign(c=VILLAGE - 9), cluster="c")[1] == ""


@pytest.mark.parametrize("cluster", ["stratum:psu", "PSU : Stratum"])
def test_the_combinations_of_columns_are_the_clusters(cluster):
    sample, said = read(SURVEY, cluster=cluster)
    assert sample.units.cluster.tolist() == VILLAGE.tolist()
    assert sample.data.features == ["dose", "mass", "site"]
    assert said == ""


def test_combinations_are_not_confused_by_their_digits():
    pairs = np.resize([[1, 11], [11, 1], [1, 1]], (48, 2))
    sample, _ = read(FRAME.assign(a=pairs[:, 0], b=pairs[:, 1]), cluster="a:b")
    assert sample.units.cluster.tolist() == (ROWS % 3).tolist()


def test_a_column_may_have_a_colon_in_its_name():
    sample, _ = read(SURVEY.assign(**{"stratum:psu": ROWS // 2}), cluster="stratum:psu")
    assert sample.units.cluster.tolist() == (ROWS // 2).tolist()


@pytest.mark.parametrize(
    ("frame", "cluster", "message"),
    [
        (SURVEY.assign(psu=SURVEY.psu.mask(ROWS == 5)), "stratum:psu", "no value in row 5"),
        (SURVEY, "stratum:pus", "'pus'.*psu"),
        (SURVEY, "stratum:y", "'y' is the target"),
        (SURVEY, "[stratum,psu]", "two-way.*cluster='stratum:psu'"),
        (SURVEY, "~ stratum + psu", "two-way.*cluster='stratum:psu'"),
    ],
    ids=range(5),
)
def test_a_combination_that_cannot_be_used(frame, cluster, message):
    with pytest.raises(tabmgp.TabMGPError, match=message):
        read(frame, cluster=cluster)


@pytest.mark.parametrize(
    ("cluster", "message"),
    [
        (["stratum", "psu"], "two-way.*cluster='stratum:psu'"),
        (("psu",), "write cluster='psu'"),
        (list(FRAME.site), "takes the name of a column"),
    ],
    ids=["two names", "one name", "values"],
)
def test_a_list_is_no_cluster(cluster, message):
    with pytest.raises(tabmgp.TabMGPError, match=message):
        tabmgp.posterior(SURVEY, "y", cluster=cluster, method="hc3")


def test_ids_that_recur_in_several_strata_get_the_cure():
    assert "write cluster='stratum:psu'" in read(SURVEY, cluster="psu")[1]
    assert read(SURVEY.assign(psu=VILLAGE), cluster="psu")[1] == ""


def test_the_runner_takes_a_combination(run, tmp_path, no_figures):
    SURVEY.to_csv("survey.csv", index=False)
    line = "setup=csv setup.path=survey.csv setup.target=y setup.cluster=stratum:psu method=hc3"
    status, out, err = run(*line.split())
    assert status == 0
    assert "Clusters: stratum:psu (12)" in out + err


@pytest.mark.parametrize("functional", ["ate", "att"])
@pytest.mark.parametrize(("treated", "lone"), [(VILLAGE == 0, 1), (VILLAGE > 0, 0)])
def test_an_effect_of_one_cluster_is_refused(functional, treated, lone):
    frame = pd.concat([FRAME.assign(c=VILLAGE, a=treated.astype(int))] * 2, ignore_index=True)
    with pytest.raises(tabmgp.TabMGPError, match=f"'a' being {lone} are in a single cluster"):
        tabmgp.posterior(frame, "y", functional=functional, treatment="a", cluster="c")


@pytest.mark.parametrize("seed", range(6))
def test_an_effect_of_two_clusters_is_finite_and_has_a_notice(seed, few_splits):
    frame = FRAME.assign(c=VILLAGE, a=(VILLAGE < 2).astype(int))
    options = {"functional": "att", "treatment": "a", "cluster": "c", "seed": seed}
    post = tabmgp.posterior(frame.assign(y=frame.y + 2 * frame.a), "y", **options)
    (effect,) = post.summary().itertuples()
    assert effect.lower < 2 < effect.upper
    assert abs(effect.estimate - 2) < 2
    assert any("Only 2 clusters" in notice for notice in post.notices)


@pytest.mark.parametrize(
    ("name", "values", "formula", "is_doubted"),
    [
        ("district", ROWS % 4 + 1, "y ~ factor(district)", False),
        ("clinic", [f"C{row % 5}" for row in ROWS], "y ~ clinic", False),
        ("school", ROWS % 9 + 8, "y ~ school", False),
        ("district", ROWS % 4 + 1, "y ~ dose", True),
        ("district", VILLAGE, "y ~ factor(district)", True),
        ("patient", ROWS % 6, "y ~ factor(patient)", True),
    ],
    ids=range(6),
)
def test_groups_that_the_user_compares_are_no_clusters(name, values, formula, is_doubted):
    _, said = read(FRAME.assign(**{name: values}), formula=formula)
    assert (f"add cluster={name!r}" in said) == is_doubted
