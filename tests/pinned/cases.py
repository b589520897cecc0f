"""The pinned cases: sweeps from the command line, and sessions in Python.

They go through public names alone, so that they run in an older commit too. Each runs in a folder
that `write_inputs` has filled.
"""

import importlib
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
from standins import ROOT, table, with_classes

import tabmgp

SMALL = "out=out name=it model=mini model.precision=float32 rollout.draws=15 rollout.steps=20"
METHODS = "method=tabmgp,bb,copula,copula_tabpfn,conjugate,asymptotic,hc3,firth,jackknife"
NUTS = "method=bayes,bayes_diffuse method.chains=1 method.warmup=20 method.kept=4"
DESIGN_METHODS = "method=tabmgp,bb,hc3,jackknife"
TABLE = "setup=csv setup.target=y setup.path="
WIDE = "setup=csv setup.path=wide.csv setup.features=dose,site setup.target="
CHECKPOINT = "model=file model.path="
OWN = "--config-dir own_conf"

# The arguments of tabmgp-run, after SMALL.
SWEEPS = {
    "regression": f"{TABLE}0.csv {METHODS}",
    "binary": f"{TABLE}2.csv {METHODS}",
    "multiclass": f"{TABLE}3.csv {METHODS}",
    "nuts": f"{TABLE}0.csv {NUTS}",
    "paper": f"setup=gaussian,logistic setup.n=30 rollout.tail=false {METHODS}",
    # These two leave the tail to its default, which is off as in the paper.
    "baselines": "setup=gaussian,concrete method=tabmgp,bb,conjugate",
    "experiment": "experiment=concentration setup.n=30 method=bb,conjugate",
    "schedules": "setup=gaussian,logistic setup.n=30 rollout.refresh=0,0.2 rollout.tail=true",
    "repeated": "setup=t3 setup.n=25 setup.dimension=2 method=bb,hc3 reps=3 against=hc3",
    "functionals": f"{TABLE}0.csv functional=quantile,poisson,gamma setup.formula=y~dose*site",
    "ordinal": f"{WIDE}y setup.formula=cut(y,3)~dose+site functional=ordinal "
    "method=tabmgp,bb,jackknife",
    "treatment": f"{TABLE}0.csv functional=ate,att functional.treatment=a method=tabmgp,jackknife",
    "adjusted": f"{TABLE}2.csv model.calibrate=false model.correct_drift=true,false "
    "model.blind=true",
    "drift": f"{TABLE}0.csv model.calibrate=false model.correct_drift=true",
    "regressor": f"{TABLE}0.csv {CHECKPOINT}regressor-2.0.9.ckpt model.calibrate=true,false",
    "classifier": f"{TABLE}2.csv {CHECKPOINT}classifier-2.0.9.ckpt model.inputs=paper "
    "rollout.guard=false",
    "acid": "experiment=acid rollout=fast setup.n=30",
    "clusters": f"{WIDE}y setup.cluster=ward {DESIGN_METHODS}",
    "weights": f"{WIDE}y setup.weights=weight {DESIGN_METHODS}",
    "counts": f"{WIDE}cured setup.frequency=copies {DESIGN_METHODS},firth",
    "own_rule": f"{TABLE}0.csv method=custom method.rule=own_code:linear_rule functional=custom "
    "functional.loss=own_code:pseudo_huber setup.features=dose",
    "own_classes": f"{OWN} setup=wave method=tabmgp,pairs model=squashed,mini functional=mean",
    "statistic": f"{TABLE}0.csv functional=statistic functional.statistic=own_code:moments "
    "method=tabmgp,bb",
    "predictive": f"{TABLE}0.csv setup.features=dose,mass,site functional=predictive "
    "functional.at=new.csv method=tabmgp,clt model.members=1",
    "figures": f"{WIDE}cured method=tabmgp,hc3 setup.predict=new.csv",
}
# Drawing is slow, so only these sweeps have their figures recorded.
WITH_FIGURES = {"figures"}

OWN_CONFIG = {
    "setup/wave.yaml": "_target_: own_code.Wave\ntarget: y\nn: 30\n",
    "method/pairs.yaml": "_target_: own_code.PairsBootstrap\n",
    "model/squashed.yaml": "_target_: own_code.Squashed\n",
    "functional/mean.yaml": "_target_: own_code.Mean\n",
}
NEW_ROWS = {"dose": [2.0, 12.0], "mass": [1400.0, 1700.0], "site": ["west", "east"]}


def wide_table():
    """Return a table with a column for each kind of response and of sampling design."""
    frame = table(48, seed=1)
    rng = np.random.default_rng(2)
    row = np.arange(len(frame))
    return frame.assign(
        arm=np.where(row % 2, "treated", "control"),
        ward=row // 4,
        weight=rng.uniform(0.5, 3, len(frame)).round(2),
        copies=1 + row % 3 // 2,
        events=rng.poisson(frame.dose),
        misses=rng.poisson(3, len(frame)),
        cured=with_classes(frame, 2).y,
        grade=with_classes(frame, 3).y,
    )


def write_inputs():
    """Write the tables, checkpoints, code and config of the cases into the working folder."""
    frame = table(30).assign(a=np.arange(30) % 2)
    frame.to_csv("0.csv", index=False)
    for classes in (2, 3):
        with_classes(frame, classes).to_csv(f"{classes}.csv", index=False)
    wide_table().to_csv("wide.csv", index=False)
    pd.DataFrame(NEW_ROWS).to_csv("new.csv", index=False)

    for task in ("regressor", "classifier"):
        shutil.copy(ROOT / f"tests/models/samples/{task}-2.0.9.ckpt", ".")
    shutil.copy(Path(__file__).with_name("own_code.py"), ".")
    for name, text in OWN_CONFIG.items():
        path = Path("own_conf", name)
        path.parent.mkdir(parents=True)
        path.write_text(text)


def fit(formula, features=("dose", "mass", "site"), **options):
    """Return a small posterior of the wide table, with mini unless the options name a model."""
    options = {"model": "mini", "device": "cpu", "draws": 15} | options
    return tabmgp.posterior(wide_table(), features=list(features), formula=formula, **options)


def ask_everything(record, name, posterior):
    """Record a posterior, and each answer that it gives about `dose` and `site`."""
    record.posterior(name, posterior)
    questions = {
        "band": lambda: posterior.summary(0.9, simultaneous=True),
        "predict": lambda: posterior.predict(NEW_ROWS, median=True),
        "fitted": lambda: posterior.predict().tail(3),
        "effects": lambda: posterior.effects(median=True),
        "effects by site": lambda: posterior.effects(0.8, by="site"),
        "means": lambda: posterior.means("site"),
        "contrasts": lambda: posterior.contrasts("site", simultaneous=True),
        "derive": lambda: posterior.derive(product=lambda t: t.iloc[:, 0] * t.iloc[:, -1]),
        "curve": lambda: posterior.plot_predictions("dose", by="site"),
        "markdown": posterior.table,
        "latex": lambda: posterior.table("latex"),
    }
    for question, ask in questions.items():
        record.answer(f"{name}/{question}", ask)


def linear_session(record):
    """Fit with the default schedule and enough draws for adaptive stopping; refit, save, load."""
    posterior = fit("y ~ log(dose) + mass + site", draws=50)
    ask_everything(record, "fit", posterior)
    record.posterior("median", posterior.refit("quantile", "y ~ dose"))
    record.posterior("no tail", posterior.refit(tail=False))

    posterior.save("saved.nc")
    record.file(Path("saved.nc"))
    loaded = tabmgp.load("saved.nc")
    record.answer("loaded/effects", loaded.effects)
    record.posterior("loaded/refit", loaded.refit(formula="y ~ dose * site"))


def classes_session(record):
    """Ask a logistic and a multinomial fit, with the guard and without it."""
    ask_everything(record, "binary", fit("cured ~ dose + site", steps=20))
    ask_everything(record, "multiclass", fit("grade ~ dose + site", steps=20, guard=False))
    record.posterior("paper's", fit("cured ~ dose", steps=20, guard=False, full=True, tail=False))


def links_session(record):
    """Ask fits with a log link, a quantile, and posteriors in closed form."""
    rate = "events ~ dose + site + offset(log(mass))"
    ask_everything(record, "poisson", fit(rate, functional="poisson", method="jackknife"))
    ask_everything(record, "gamma", fit("y ~ dose + site", functional="gamma", method="asymptotic"))
    ask_everything(record, "hc3", fit("y ~ dose + site", method="hc3"))
    quartile = fit("y ~ dose + site", functional="quantile", q=0.25, method="bb")
    ask_everything(record, "quartile", quartile)
    ask_everything(record, "firth", fit("cured ~ dose + site", method="firth"))


def designs_session(record):
    """Ask fits with clusters, weights and counts."""
    formula = "y ~ dose + site"
    ask_everything(record, "clusters", fit(formula, cluster="ward", weights="weight"))
    ask_everything(record, "counts", fit(formula, frequency="copies", method="bb"))
    ask_everything(record, "trials", fit("cbind(events, misses) ~ dose + site", method="firth"))


def formulas_session(record):
    """Fit and predict with formulas of many kinds. The last few are refused."""
    formulas = [
        "log(y) ~ poly(dose, 2) + scale(mass) + relevel(site, 'west')",
        "y ~ bs(dose, df=4) + C(site, Sum) + I(mass^2 / 1e6)",
        "y ~ ns(dose, 3) + cut(mass, 3)",
        "y ~ 0 + site / dose",
        "y ~ (dose + mass + site)^2 - dose:mass",
        "I(y - dose) ~ ifelse(dose > 5, dose, 0) + I(site %in% c('east', 'west'))",
        "y ~ . + I(2 * dose)",
        "y ~ cut(dose, c(0, 1.5, 5, 20)) * site",
        "y ~ dose^2",
        "y ~ dose + (1 | site)",
        "y ~ log(dose - 5)",
        "y ~ doze",
    ]
    for formula in formulas:
        posterior = record.answer(formula, lambda: fit(formula, method="hc3"))  # noqa: B023
        if posterior is not None:
            record.answer(f"{formula}/predict", lambda: posterior.predict(NEW_ROWS))  # noqa: B023
            record.answer(f"{formula}/effects", posterior.effects)


def own_code_session(record):
    """Pass a user's functions and objects themselves, where a sweep names them."""
    own = importlib.import_module("own_code")
    formula = "y ~ dose + site"
    record.posterior("rule", fit(formula, method=own.linear_rule, steps=20))
    record.posterior("method", fit(formula, method=own.PairsBootstrap()))
    posterior = fit(formula, model=own.Squashed(), steps=20)
    record.posterior("model", posterior)
    record.posterior("functional", posterior.refit(own.Mean))
    record.posterior("statistic", posterior.refit(statistic=own.moments))


def treatment_session(record):
    """Estimate an effect on a binary outcome, under sampling weights."""
    options = {"functional": "ate", "treatment": "arm", "weights": "weight"}
    posterior = record.answer("ate", lambda: fit("cured ~ .", ["dose", "arm"], **options))
    record.answer("ate/refit", lambda: posterior.refit("logistic"))
    record.answer("ate/markdown", posterior.table)


SESSIONS = {
    "python_linear": linear_session,
    "python_classes": classes_session,
    "python_links": links_session,
    "python_designs": designs_session,
    "python_formulas": formulas_session,
    "python_own_code": own_code_session,
    "python_treatment": treatment_session,
}
NAMES = [*SWEEPS, *SESSIONS]
