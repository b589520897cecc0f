import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid
from standins import data_of, table, with_classes

from tabmgp.engine import acid
from tabmgp.methods.bootstrap import bootstrap
from tabmgp.methods.conjugate import dirichlet
from tabmgp.methods.parts.copula_updates import CLIP, CopulaRule
from tabmgp.streams import Streams

STREAMS = Streams(0, "test", 0)


@pytest.mark.parametrize("rule", [dirichlet, bootstrap])
def test_the_terms_are_zero_for_an_exact_bayesian_rule(rule):
    sizes, terms = acid.terms(rule, data_of(with_classes(table(100), 3)), STREAMS, 1000)
    assert sizes.tolist() == list(range(100, 1101, 20)) and terms.shape == (10, 51)
    assert terms.max() < 1e-14


def test_the_copula_is_a_martingale_up_to_its_clipping():
    data = data_of(with_classes(table(20)))
    assert acid.terms(CopulaRule(data, STREAMS), data, STREAMS, 40)[1].max() <= 2 * CLIP


def test_the_sum_grows_for_a_rule_that_shrinks():
    def shrinking(context, queries):
        return 0.8 * dirichlet(context, queries) + 0.2 * np.array([1.0, 0.0])

    sizes, terms = acid.terms(shrinking, data_of(with_classes(table(100))), STREAMS, 1000)
    sums = cumulative_trapezoid(terms, sizes).mean(0)
    assert sums[-1] > 0.1 and sums[-1] - sums[24] > 0.01
