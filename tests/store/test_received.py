"""A file from someone else runs no code of its own, and damage to it is one clear line."""

import json
import shutil
import sys
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from standins import ROOT, table

import tabmgp
from tabmgp.cli import report
from tabmgp.data.formula.fitted import FittedFormula
from tabmgp.data.formula.formula import Formula
from tabmgp.data.formula.stored import Stored, Untrusted
from tabmgp.store import formats
from tabmgp.store.reading import Damaged

pytestmark = pytest.mark.filterwarnings("ignore::tabmgp.TabMGPWarning")
SAMPLES = ROOT / "tests/samples"
FRAME = table(40)
WRITING = "y ~ site + I(dose + bool(np.savetxt('ran', dose)))"


def evaluated(term, kind):
    return FittedFormula(Formula(kind(f"y ~ {term}")), FRAME.astype({"site": "category"}))


@pytest.mark.parametrize(
    "term",
    [
        "dose * site + (dose + mass)^2 + site / dose + . - y + `dose` + offset(Q('mass'))",
        "I(dose^2) + I(dose > 3 & site == 'west') + I(site %in% c('east', 'west')) + {-dose %% 2}",
        "log(dose, 3) + log2(dose) + log10(dose) + log1p(dose) + exp(dose) + sqrt(abs(sin(dose)))",
        "floor(dose) + round(dose, 1) + pmin(dose, 3) + pmax(dose, 3) + logit(dose / 10)",
        "ifelse(dose > median(dose), mean(dose, na.rm=TRUE), sd(dose)) + as.logical(floor(dose))",
        "np.log(dose) + np.arcsinh(dose) + np.power(dose, np.pi) + np.clip(dose, 2, np.inf)",
        "np.where(dose > np.quantile(dose, 0.3), 1, 0) + np.sinc(dose) + np.round(dose)",
        "center(dose) + scale(dose) + standardize(dose) + poly(dose, 2, raw=TRUE) + bs(dose, df=4)",
        "ns(dose, 2) + cr(dose, df=3) + cc(dose, df=3) + I((dose - dose.mean()).abs())",
        "factor(site) + ordered(site) + cut(dose, c(0, 5, Inf)) + interaction(site, dose > 5)",
        "relevel(site, 'west') + C(site, Treatment('west')) + C(site, Sum) + C(site, contr.sum)",
        "C(site, levels=['west', 'east', 'north']) + site.isin(('east',))",
    ],
    ids=range(12),
)
def test_what_the_docs_offer_is_allowed(term):
    np.testing.assert_array_equal(evaluated(term, Stored).design, evaluated(term, str).design)


@pytest.mark.parametrize(
    "term",
    [
        "np.savetxt('ran', dose)", "numpy.save('ran', dose)", "math.load('ran')",
        "np.lib.npyio.save('ran', dose)", "pd.read_pickle('ran')", "pd.eval('1')",
        "dose.to_csv('ran')", "dose.values.tofile('ran')", "log(dose).to_pickle('ran')",
        "dose.agg('to_csv', 0, 'ran')", "dose.apply(np.save)", "np.vectorize(np.save)('ran', dose)",
        "I(dose.__class__)", "np.log.__class__(dose)", "I(np.add.reduce)", "contr.mro()",
        "I([np.log][0](dose))", "dose[0]", "I(np.log)(dose)", "I({np.log})",
        "I(str(dose).format(dose))", "np.log(*[dose])", "np.log(dose, **{})", "I(np.save)",
        "np.log(dose, out=mass)", "scale(dose, _state={})", "offset(np.fromfile('ran'))",
        "dose.clip(np.savetxt('ran', dose))", "I(pd.io.common.os.mkdir('ran')).abs()",
    ],
)  # fmt: skip
def test_anything_else_is_refused_unrun(term, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(Untrusted, match="TABMGP_TRUST_FORMULAS=1"):
        evaluated(term, Stored)
    assert not list(tmp_path.iterdir())


def test_no_way_into_a_loaded_posterior_runs_its_formula(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    typed = tabmgp.posterior(FRAME, formula=WRITING, method="bb", draws=4)
    wanted = typed.effects()
    typed.save("a.nc")
    Path("ran").unlink()

    loaded = tabmgp.load("a.nc")
    assert repr(loaded) == repr(typed) and len(loaded.derive(a=lambda t: t.intercept)) == 1
    for post in (loaded, loaded.refit("quantile")):
        for name in ("predict", "effects", "table", "means", "contrasts", "plot_predictions"):
            with pytest.raises(Untrusted):
                getattr(post, name)(*["site"] * (name[0] in "mc" or name[1] == "l"))
    assert len(loaded.refit(formula="y ~ dose.apply(np.log)").effects()) == 1
    assert not Path("ran").exists()

    monkeypatch.setenv("TABMGP_TRUST_FORMULAS", "1")
    pd.testing.assert_frame_equal(loaded.effects(), wanted)


def test_a_report_runs_only_the_formula_of_its_own_command(run, no_figures, monkeypatch, capsys):
    FRAME.to_csv("t.csv", index=False)
    assert run("setup=csv", "setup.path=t.csv", f"setup.formula={WRITING}", "method=hc3")[0] == 0
    assert Path("out/it/tables/effects.csv").exists()
    Path("ran").unlink()
    monkeypatch.setattr(formats, "_TYPED", set())  # as in another process
    formats.json_text(formats.read_json(Path("out/it/sweep.json")))  # a copy earns no trust
    assert report.main(["out/it"]) == 0 and not Path("ran").exists()
    assert "TABMGP_TRUST_FORMULAS=1" in capsys.readouterr().out
    monkeypatch.setenv("TABMGP_TRUST_FORMULAS", "1")
    assert report.main(["out/it"]) == 0 and Path("out/it/tables/effects.csv").exists()


@pytest.fixture
def module(tmp_path, monkeypatch):
    """The import path of a function that must stay unimported."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    Path("theirs.py").write_text("def f(*arguments): pass")
    yield "theirs:f"
    assert sys.modules.pop("theirs", None) is None


@pytest.mark.parametrize("key", ["_target_", "loss", "statistic", "options"])
def test_only_refit_imports_a_functional(module, key):
    result = tabmgp.load(SAMPLES / "format6/saved.nc")._result
    named = {"name": "custom", key: {"loss": module} if key == "options" else module}
    result.about["config"]["functional"] |= named
    Path("a.nc").write_bytes(formats.posterior_bytes(replace(result)))
    post = tabmgp.load("a.nc")
    assert "intercept" in repr(post) and "Intercept" in post.table()
    with pytest.raises(tabmgp.NotApplicable):
        post.predict()


def test_a_sweep_of_the_first_format_imports_nothing(module, no_figures):
    path = shutil.copytree(SAMPLES / "format1", Path("out")) / "sweep/sweep.json"
    record = json.loads(path.read_text())
    for entry in record["entries"]:
        for group in ("method", "setup"):
            entry["config"][group]["_target_"] = module
    path.write_text(json.dumps(record))
    assert report.main(["out/sweep"]) == 1  # it has a failure


def content_of(path):
    """All that is read from a stored file, in a form that can be compared."""
    if path.suffix == ".json":
        return formats.read_json(path)
    if path.suffix == ".npz":
        return {name: array.tobytes() for name, array in formats.read_arrays(path).items()}
    with np.printoptions(threshold=sys.maxsize, formatter={"all": repr}):
        return repr(formats.read_posterior(path, whole=True))


@pytest.mark.parametrize(
    "pattern",
    ["saved.nc", "sweep/sweep.json", "store/failures/*/*", "store/rollouts/*/*/0*",
     "store/first_passes/*/*", "store/acid/*/*"],
)  # fmt: skip
def test_a_flipped_bit_is_damage_or_changes_nothing(pattern, tmp_path):
    (source,), rng = (SAMPLES / "format6").glob(pattern), np.random.default_rng(0)
    content, wanted, path = source.read_bytes(), content_of(source), tmp_path / source.name
    places = rng.integers(len(content), size=60 if source.suffix == ".nc" else 300)
    if source.suffix == ".nc":  # and in the record, and where each array's chunk is listed
        trees = [i for i in range(len(content)) if content.startswith(b"TREE", i)]
        places = [*places, *content.index(b'{"about"') + rng.integers(2000, size=30)]
        places += [tree + 6 for tree in trees]
    noticed = 0
    for place in places:
        damaged = bytearray(content)
        damaged[place] ^= 1 << rng.integers(8) if content[place] != 1 else 1
        path.write_bytes(damaged)
        try:
            assert content_of(path) == wanted, place
        except tabmgp.TabMGPError as error:
            assert str(path) in str(error) and "damaged" in str(error) and "\n" not in str(error)
            noticed += 1
    assert noticed > len(places) / 3


@pytest.mark.parametrize("key", ["flagged_estimate", "rollout", "levels", "seconds"])
def test_a_damaged_name_in_an_old_posterior_is_one_line(key, tmp_path):
    content = (SAMPLES / "format5/saved.nc").read_bytes()
    (tmp_path / "a.nc").write_bytes(
        content.replace(f'"{key}"'.encode(), f'"{key.title()}"'.encode())
    )
    with pytest.raises(Damaged):
        tabmgp.load(tmp_path / "a.nc")


@pytest.mark.parametrize("key", ["entries", "keys", "steps", "colour"])
def test_a_damaged_name_in_an_old_sweep_is_one_line(key, tmp_path, capsys):
    text = (SAMPLES / "format5/sweep/sweep.json").read_text()
    (tmp_path / "sweep.json").write_text(text.replace(f'"{key}"', f'"{key.title()}"', 1))
    assert report.main([str(tmp_path)]) == 2 and "is damaged" in capsys.readouterr().err


@pytest.mark.parametrize(
    "change",
    [{"checksum": None}, {"checksum": "0"}, {"format_version": None}, {"format_version": 5}],
)
@pytest.mark.parametrize("pattern", ["saved.nc", "sweep/sweep.json", "store/acid/*/*"])
def test_neither_the_checksum_nor_the_version_can_be_lost_unseen(pattern, change, tmp_path):
    path = Path(shutil.copy(*(SAMPLES / "format6").glob(pattern), tmp_path))

    def changed(found):
        return {key: value for key, value in (dict(found) | change).items() if value is not None}

    if path.suffix == ".json":
        path.write_text(json.dumps(changed(json.loads(path.read_text()))))
    elif path.suffix == ".npz":
        np.savez(path, **changed(np.load(path)))
    else:
        with h5py.File(path, "r+") as file:
            attributes = changed(file.attrs)
            file.attrs.clear()
            file.attrs.update(attributes)
    with pytest.raises(Damaged):
        content_of(path)
