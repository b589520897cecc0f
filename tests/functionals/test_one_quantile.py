"""A fit is of one quantile. Several are refused, with a cure that works."""

import numpy as np
import pytest
from standins import table

import tabmgp

FRAME = table(41)
QUICK = {"formula": "y ~ 1", "functional": "quantile", "method": "bb", "draws": 4, "steps": 20}


@pytest.mark.parametrize("q", [[0.25, 0.75], (0.25,), np.array([0.25, 0.75]), "0.25"], ids=range(4))
def test_anything_but_one_number_is_refused(q):
    with pytest.raises(tabmgp.TabMGPError, match=r"one quantile.*refit"):
        tabmgp.posterior(FRAME, q=q, **QUICK)


def test_a_refit_gives_another_quantile():
    post = tabmgp.posterior(FRAME, q=0.25, **QUICK)
    assert post.refit(q=0.75).summary().estimate.item() == pytest.approx(FRAME.y.quantile(0.75))
    with pytest.raises(tabmgp.TabMGPError, match="one quantile"):
        post.refit(q=[0.5, 0.75])
