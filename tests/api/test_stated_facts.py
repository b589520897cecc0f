"""A table's note and the methods paragraph say what was done for their own result."""

import dataclasses
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from standins import ROOT, table, with_classes

import tabmgp
from tabmgp.engine.guard import data_only

pytestmark = pytest.mark.filterwarnings("ignore::tabmgp.TabMGPWarning")
FRAME = table(80).assign(ward=np.arange(80) // 4, w=1 + np.arange(80) % 3, old=np.arange(80) % 2)
TREATED = {"functional": "ate", "treatment": "old", "features": ["old", "dose"]}
OF_A_MODEL = re.compile(r"model|mini\b|PFN|TabMGP|rule|rollout|imagin|network")


def fit(frame=FRAME, formula="y ~ dose + site", **options):
    options = {"model": "mini", "draws": 15, "features": ["dose", "site", "mass"]} | options
    return tabmgp.posterior(frame, formula=formula, **options)


def texts(post, **options):
    """Return the note of the table, and the paragraph."""
    return post.table(**options).splitlines()[-1], post.methods_paragraph(**options)


@pytest.fixture(scope="module")
def with_mini():
    return fit(FRAME.assign(dose=FRAME.dose.mask(FRAME.index < 3)), steps=60, weights="w")


def test_both_name_the_rows_the_weights_the_model_and_what_only_it_saw(with_mini, tmp_path):
    for text in texts(with_mini, level=0.9):
        assert "77 of 80 rows" in text and text.count("missing values") == 1
        assert "3 for missing values of dose" in text
        assert re.search(r"weights?(:| in) w\.", text) and "90%" in text and "95%" not in text
        assert "TabMGP" in text and "mini, the small bundled model, which is not TabPFN" in text
        assert re.search(r"(no term:|also saw) mass\b", text)
    paragraph = with_mini.methods_paragraph()
    assert "10 draws by imagining 60 further rows" in paragraph and "5 more draws" in paragraph
    assert "Ng et al., 2026" in paragraph

    with_mini.save(tmp_path / "it.nc")
    assert texts(tabmgp.load(tmp_path / "it.nc")) == texts(with_mini)
    for text in texts(with_mini.refit("quantile", "y ~ mass", q=0.25)):
        assert "0.25 quantile of y on mass." in text and "dose and site" in text


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"cluster": "ward", "steps": 9}, "20 clusters of ward"),
        ({"method": "jackknife", "frequency": "w"}, "159 cases"),
        ({"method": "bb", "draws": 40}, "Bayesian bootstrap of the rows"),
        ({"method": "hc3", "cluster": "ward"}, "CR3"),
        ({"method": "firth", "frame": with_classes(FRAME)}, "Firth"),
        ({"formula": "y ~ 1", "features": []}, "y on a constant"),
        ({"method": "jackknife", "formula": "y ~ dose + I(2 * dose)"}, "collinear"),
        ({"method": "jackknife", "formula": "y ~ old + dose"} | TREATED, "doubly robust"),
    ],
)
def test_where_no_model_ran_none_is_spoken_of(options, words):
    for text in texts(fit(**options)):
        assert words in text
        assert not OF_A_MODEL.search(text)


def test_the_posterior_without_the_model_speaks_of_none(with_mini):
    for text in texts(with_mini.without_model()):
        assert "77 of 80 rows" in text and "from the data alone" in text
        assert not OF_A_MODEL.search(text)


def test_an_interval_for_a_new_case_names_what_gave_it():
    post = fit(draws=3, steps=4)
    new = {"dose": 5, "site": "west"}
    by_rule = post.table(rows=post.predict(new, interval="prediction"))
    assert "predictive distribution of mini" in by_rule and "draws" not in by_rule
    alone = post.without_model()
    by_fit = alone.table(rows=alone.predict(new, interval="prediction"))
    assert "residuals" in by_fit and not OF_A_MODEL.search(by_fit)


def test_the_rules_own_predictions_are_called_no_regression():
    at = {"dose": [2, 8]}
    options = {"formula": None, "target": "y", "features": ["dose"], "functional": "predictive"}
    post = fit(FRAME[:12], method="clt", at=at, **options)
    for text in texts(post, labels={"dose": "Dose"}):
        assert "central limit theorem" in text and "mini" in text and "regression" not in text
    assert "| Dose=2 |" in post.table(labels={"dose": "Dose"})
    assert len(post.plot_intervals().axes[0].lines) == 1  # zero means nothing here


def test_the_fallback_is_named_as_what_really_ran():
    for text in texts(fit(model="auto", draws=3, steps=4)):
        assert "mini" in text and "v2" not in text


def test_after_a_clash_no_draw_is_said_to_be_the_models():
    def far_off(context, queries):
        from scipy import stats

        return stats.norm(np.full(queries.shape, 100.0))

    post = fit(method=far_off, guard=True, steps=40, model="auto")
    assert post.data_only.all()
    for text in texts(post):
        assert "clashed" in text and "far_off" in text.replace("\\", "")
        assert "mass" not in text and "imagining" not in text


def test_a_failed_check_and_a_notice_are_kept(with_mini):
    result = with_mini._result
    drifting = dataclasses.replace(result, checks=result.checks | {"drifting": True, "drift": 1})
    for text in texts(tabmgp.Posterior(drifting)):
        assert "rollouts drifted" in text

    lone = FRAME.assign(site=FRAME.site.mask(FRAME.index == 0, "south"))
    post = fit(lone, "y ~ relevel(site, 'west') * dose", method="hc3")
    for text in texts(post):
        assert "'south' of 'site' has only one row" in text
        assert "site: south × dose" in text and "relevel" not in text  # that term was left out
    assert "extrapolate" in post.table(rows=post.predict({"dose": 99, "site": "west"}))
    assert "extrapolate" not in post.table(rows=post.predict({"dose": 5, "site": "west"}))


@pytest.mark.parametrize(
    ("options", "sampler", "words"),
    [
        ({}, "_jackknife_sampler", "a jackknife-weighted Bayesian bootstrap of the rows."),
        ({"functional": "quantile"}, "_bootstrap_sampler", "by the Bayesian bootstrap"),
        ({"frame": with_classes(FRAME)}, "_normal_sampler", "normal approximation about Firth's"),
        ({"frame": with_classes(FRAME), "weights": "w"}, "_jackknife_sampler", "on Firth's fit"),
    ],
)
def test_the_data_only_method_is_the_one_that_ran(options, sampler, words, monkeypatch):
    calls = []
    real = getattr(data_only, sampler)
    monkeypatch.setattr(data_only, sampler, lambda *given: calls.append(1) or real(*given))
    paragraph = fit(method="jackknife", draws=3, **options).methods_paragraph()
    assert calls and words in paragraph


def test_the_tutorial_gives_the_table_and_the_words_that_it_shows(tmp_path, monkeypatch, capsys):
    page = (ROOT / "docs/your-data.md").read_text().partition("## A curve")[0]
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "docs", "docs")
    exec("".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), {})
    assert Path("arms.png").stat().st_size and "tabular" in Path("arms.tex").read_text()

    printed = " ".join(capsys.readouterr().out.split())
    decimal = re.compile(r"-?\d+\.\d+")
    for quoted in re.findall(r"(?:^>.*\n)+", page, re.MULTILINE):
        shown = " ".join(re.sub(r"^>|…", "", quoted, flags=re.MULTILINE).split())
        pattern = f"({decimal.pattern})".join(map(re.escape, decimal.split(shown)))
        found = re.search(pattern, printed)
        assert found, shown
        # A network's last bits depend on the processor. The differences' sd is 2.4.
        wanted = np.array(decimal.findall(shown), float)
        np.testing.assert_allclose(np.array(found.groups(), float), wanted, atol=0.5)
