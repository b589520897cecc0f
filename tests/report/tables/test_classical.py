import numpy as np
import pandas as pd
from standins import table, with_classes


def test_the_scores_are_those_of_the_marginal_table(run, no_figures):
    table(400).to_csv("linear.csv", index=False)
    with_classes(table(400)).to_csv("classes.csv", index=False)
    files = "setup=csv", "setup.path=choice(linear.csv,classes.csv)", "setup.target=y"
    sweep = "setup.n=40,60", "method=bb,hc3,firth", "reps=6", "rollout.draws=10", "rollout.steps=20"
    assert run("experiment=field", *files, *sweep)[0] == 0
    found = pd.read_csv("out/it/tables/classical.csv")
    assert len(found) == 8 and (found[found.method == found.against].score == 1).all()

    slopes = pd.read_csv("out/it/tables/marginal.csv").query("~parameter.str.startswith('inter')")
    cells = slopes.set_index(["setup.path", "setup.n", "method"]).sort_index()
    for row in found.to_dict("records"):
        ours, peer = (cells.loc[row["setup.path"], row["n"], row[k]] for k in ("method", "against"))
        assert row["against"] == {"linear.csv": "hc3", "classes.csv": "firth"}[row["setup.path"]]
        ratios = ours.interval_score.to_numpy() / peer.interval_score.to_numpy()
        wanted = ours.rate.mean(), ratios.prod() ** (1 / 4), ours.rate.min()
        np.testing.assert_allclose([row["coverage"], row["score"], row["worst_coverage"]], wanted)
        binomial = np.sqrt(wanted[2] * (1 - wanted[2]) / 6)
        np.testing.assert_allclose(row["worst_coverage_error"], binomial, rtol=0.15)
