"""A result of an earlier release answers as it was fitted, though its formula now reads as R's."""

import numpy as np
import pandas as pd
import pytest
from standins import ROOT

from tabmgp.data.dataset import Data, Sample
from tabmgp.data.formula.new_rows import FittedDesign
from tabmgp.data.formula.stored import Stored, StoredEarlier
from tabmgp.errors import TabMGPError
from tabmgp.store import formats

ROWS = 40
OBSERVED = pd.DataFrame(
    {
        "x": np.linspace(1, 5, ROWS),
        "k": np.resize([0.0, 1, 2, 3, 4], ROWS),
        "dose": np.resize([0.0, 10, 30, 100], ROWS),
        "g": pd.Categorical(np.resize(["a", "b", "b"], ROWS)),
        "y": np.arange(ROWS, dtype=float),
    }
)
NEW = pd.DataFrame({"x": [1.5, 2.5, 4.5], "k": [1, 3, 4], "dose": [10, 30, 100], "g": list("abb")})
# Each formula's columns after the intercept, as those releases named and computed them.
AS_FITTED = {
    "I(x * k %% 2)": lambda d: {"I(x * k % 2)": (d.x * d.k) % 2},
    "I(2 * k %in% c(2, 8))": lambda d: {"I(2 * k in c(2, 8))": d.k.isin([1, 4])},
    "I(k %in% (c(1, 2) * 2))": lambda d: {"I(k in c(1, 2) * 2)": d.k.isin([1, 2])},
    "I(k %in% c(0:1, 4:3))": lambda d: {"I(k in c(seq(0, 1), seq(4, 3)))": d.k <= 1},
    "as.numeric(factor(dose))": lambda d: {"as.numeric(factor(dose))": d.dose},
    "I(log(k - 2) > 0)": lambda d: {"I(log(k - 2) > 0)": d.k > 3},
    "x:I(k > 1)": lambda d: {"x:I(k > 1)": d.x * (d.k > 1)},
    "(x - 1)": lambda d: {"x": d.x},
    "x + k + -k": lambda d: {"x": d.x},
    "x - offset(k)": lambda d: {"x": d.x},
    "x + g - k %in% g": lambda d: {"x": d.x},
    "x %in% g": lambda d: {
        "g[T.b]": d.g == "b",
        "g[a]:x": d.x * (d.g == "a"),
        "g[b]:x": d.x * (d.g == "b"),
    },
}


def design_of(columns, frame):
    return np.column_stack([np.ones(len(frame)), *columns(frame).values()]).astype(float)


def sample_of(columns, frame=OBSERVED, offset=None):
    names = ["intercept", *columns(frame)]
    data = Data.from_frame(frame, "y")
    return Sample(data, design_of(columns, frame), names, own_units=True, offset=offset)


@pytest.mark.parametrize("kind", [StoredEarlier, Stored])  # the second if it was saved again
@pytest.mark.parametrize("right", AS_FITTED)
def test_new_rows_get_the_terms_that_were_fitted(right, kind):
    design = FittedDesign(sample_of(AS_FITTED[right]), kind(f"y ~ {right}"))
    np.testing.assert_allclose(design.read(NEW).design, design_of(AS_FITTED[right], NEW))
    assert not len(design.identities.gone)
    assert design.in_terms == design.features
    assert len(design.using("x")) == len(design.kept)


def test_a_term_that_was_removed_does_not_pass_for_a_collinear_one():
    design = FittedDesign(
        sample_of(lambda d: {"x": d.x}), Stored("y ~ x + I(2 * x) + g - k %in% g")
    )
    assert design.using("x").tolist() == [False, True, True]


def test_new_rows_get_the_offset_that_was_fitted():
    offset = (OBSERVED.x * OBSERVED.k % 2).to_numpy()
    sample = sample_of(lambda d: {"x": d.x}, offset=offset)
    design = FittedDesign(sample, Stored("y ~ x + offset(x * k %% 2)"))
    np.testing.assert_allclose(design.read(NEW).offset, NEW.x * NEW.k % 2)


@pytest.mark.parametrize(("kind", "among"), [(StoredEarlier, [1, 2]), (Stored, [2, 4])])
def test_where_the_observed_rows_cannot_tell_the_files_age_decides(kind, among):
    right = "I(k %in% (c(1, 2) * 2))"
    sample = sample_of(AS_FITTED[right], OBSERVED[OBSERVED.k.isin([0, 2, 3])])
    rows = FittedDesign(sample, kind(f"y ~ {right}")).read(NEW)
    np.testing.assert_array_equal(rows.design[:, 1], NEW.k.isin(among))


def test_a_design_that_no_reading_gives_is_refused():
    sample = sample_of(lambda d: {"as.numeric(factor(dose))": d.dose**2})
    with pytest.raises(TabMGPError, match="cannot be carried to new rows"):
        FittedDesign(sample, Stored("y ~ as.numeric(factor(dose))"))


def test_a_file_of_an_earlier_format_marks_its_formula():
    result = formats.read_posterior(ROOT / "tests/samples/format6/saved.nc")
    assert isinstance(result.about["config"]["setup"]["formula"], StoredEarlier)
