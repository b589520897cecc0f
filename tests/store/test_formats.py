"""What a release stored opens whole. The samples are never made again.

Those of format 1 come from a checkpoint of mini that is no longer the bundled one.
"""

import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import phrases
import pytest
from standins import MINI, ROOT, predictor_of

import tabmgp
from tabmgp.cli import report
from tabmgp.config import Config, RolloutConfig
from tabmgp.data.dataset import Data, design_of
from tabmgp.models import checkpoints, download
from tabmgp.models.tabpfn import V2_SHA256
from tabmgp.store import formats
from tabmgp.study.spec import PosteriorSpec

SAMPLES = ROOT / "tests/samples"


def test_the_current_format_has_samples():
    assert (SAMPLES / f"format{formats.FORMAT}").is_dir()


@pytest.mark.parametrize("sample", sorted(SAMPLES.glob("format*")), ids=lambda path: path.name)
class TestSamples:
    def test_a_store_gives_its_tables_under_its_own_checkpoint(self, sample, tmp_path, capsys):
        out = shutil.copytree(sample, tmp_path / "out")
        assert report.main([str(out / "sweep")]) == 1  # it has a failure
        then, now = (
            pd.read_csv(out / "posterior.csv"),
            pd.read_csv(out / "sweep/tables/posterior.csv"),
        )
        pd.testing.assert_frame_equal(now[list(then)], then)
        joint = pd.read_csv(out / "sweep/tables/joint.csv")
        bundled = checkpoints.sha256(MINI / "regressor.ckpt")
        assert joint.model[0] == "mini"
        assert sample.name != "format1" or not bundled.startswith(joint.checkpoint[0])
        assert "failed: the predictive rule gave an invalid y" in capsys.readouterr().out
        assert report.main([str(out / "acid")]) == 0
        assert pd.read_csv(out / "acid/figures/acid.csv")["sum"].max() > 0

    def test_every_posterior_loads_and_refits_to_its_own_draws(self, sample):
        posteriors = [tabmgp.load(path) for path in sample.rglob("*.nc")]
        assert len(posteriors) == (5 if sample.name == "format3" else 4)
        for post in posteriors:
            again = post.refit()
            np.testing.assert_allclose(again.draws, post.draws, atol=1e-9)
            assert phrases.REPEAT not in str(again.notices)


def test_a_refit_says_when_the_store_has_lost_its_first_pass(tmp_path):
    out = shutil.copytree(SAMPLES / "format5", tmp_path / "out")
    paths = [path for path in out.glob("store/*/*/*.nc") if tabmgp.load(path).model == "mini"]
    assert paths and not any("first pass" in str(tabmgp.load(p).refit().notices) for p in paths)
    shutil.rmtree(out / "store/first_passes")
    for path in paths:
        with pytest.warns(tabmgp.TabMGPWarning, match="first pass is not stored"):
            tabmgp.load(path).refit()


# With an offset; a calibrated classifier; one whose levels were standardised; one with level_scale;
# a regressor with its ridge; a guarded one whose rule saw a term.
@pytest.mark.parametrize(
    "name", ["2/saved", "3/saved", "3/levels", "4/saved", "5/saved", "6/saved"]
)
def test_a_saved_posterior_keeps_its_steady_ends_and_row_labels(name):
    post = tabmgp.load(SAMPLES / f"format{name}.nc")
    then = pd.read_csv(SAMPLES / f"format{name}.csv", index_col=0)
    pd.testing.assert_frame_equal(post.predict(), then)
    assert "extra draws" in post.verdict[-1]
    pd.testing.assert_frame_equal(post.refit().summary(), post.summary())


def test_a_refit_says_when_it_cannot_repeat_a_stored_posterior():
    """Format 5 gave a long-tailed feature one more row in the tail of a least-squares fit."""
    post = tabmgp.load(SAMPLES / "unseen_rows.nc")
    then = pd.read_csv(SAMPLES / "unseen_rows.csv", index_col=0)
    pd.testing.assert_frame_equal(post.summary(), then)
    with pytest.warns(tabmgp.TabMGPWarning, match=f"does not {phrases.REPEAT} the stored draws"):
        assert not post.refit().data_only.any()
    assert "repeat" not in str(post.refit("quantile").notices + post.refit(tail=False).notices)


def test_rollouts_of_tabpfn_keep_their_address(monkeypatch):
    data = Data(np.arange(6.0).reshape(3, 2), np.arange(3.0), ["a", "b"], {}, "y", None)
    monkeypatch.setattr(download, "official", lambda task: MINI / f"{task}.ckpt")
    monkeypatch.setattr(checkpoints, "sha256", lambda path: "0" * 64)
    monkeypatch.setitem(V2_SHA256, "regressor", "0" * 64)
    model = predictor_of(data, "v2", fingerprint="shared", inputs="installed")
    config = Config(rollout=RolloutConfig(steps=500, refresh=0.05))
    spec = PosteriorSpec(config, design_of(data, ["a"], False), 0, (model,))
    assert spec.address.components == ("integer fingerprints",)  # which alone has moved them
    without = replace(spec.address, components=())
    assert without.rollouts == "ca2266eb2a06615f2ec8cff5e15717af"  # as format 1 stored them
