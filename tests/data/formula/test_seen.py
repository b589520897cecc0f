"""What a predictive rule sees of a formula."""

import numpy as np
import pytest
from scipy import stats
from standins import table

import tabmgp
from tabmgp.data.tables import limits

pytestmark = pytest.mark.filterwarnings("ignore::tabmgp.TabMGPWarning")
FRAME = table(40).assign(code=np.resize([10, 30, 20], 40))
PLAIN = ["dose", "mass", "site", "code"]


def posterior(formula, **options):
    seen = []

    def rule(context, queries):
        seen.append(context.data)
        return stats.norm(context.data.y[queries])

    return tabmgp.posterior(FRAME, formula=formula, method=rule, draws=2, **options), seen[0]


@pytest.mark.parametrize(
    ("formula", "added"),
    [
        ("y ~ dose + site", []),
        ("y ~ scale(dose) + I(dose + 2 * mass) + relevel(site, 'west')", []),
        ("y ~ dose * mass", ["dose:mass"]),
        ("y ~ poly(dose, 2)", ["poly(dose, 2)[2]"]),
        ("y ~ dose * site", ["dose:site[T.north]", "dose:site[T.west]"]),
        ("y ~ dose + offset(log(mass))", ["offset()"]),
        ("y ~ C(code)", []),
    ],
)
def test_each_term_that_is_not_linear_in_the_features_is_one_more(formula, added):
    assert posterior(formula)[1].features == PLAIN + added


def test_a_term_has_its_values_and_a_column_in_c_its_levels():
    data = posterior("y ~ log(dose) + C(code)")[1]
    np.testing.assert_allclose(data.x[:, -1], np.log(FRAME.dose))
    assert data.frame().code.tolist() == FRAME.code.tolist() and data.levels["code"] == [10, 20, 30]


def test_terms_stop_at_the_limit_on_features(monkeypatch):
    monkeypatch.setattr(limits, "COLUMNS", 5)
    assert posterior("y ~ dose * site")[1].features == [*PLAIN, "dose:site[T.north]"]


def test_a_refit_names_the_terms_that_the_rule_did_not_see():
    post = posterior("y ~ dose * mass")[0]
    assert "did not see" not in str(post.refit(formula="y ~ dose:mass").notices)
    with pytest.warns(tabmgp.TabMGPWarning, match=r"did not see log\(dose\), so"):
        post.refit(formula="y ~ log(dose) + dose:mass")
