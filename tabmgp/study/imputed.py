"""The posterior of a spec whose table is imputed: a run for each completed copy, pooled."""

from dataclasses import replace

from tabmgp import functionals
from tabmgp.config import Config
from tabmgp.data import copies
from tabmgp.data.dataset import Sample
from tabmgp.data.tables import imputations
from tabmgp.engine.cache import RolloutCache
from tabmgp.engine.draws import Draws
from tabmgp.errors import NotApplicable, TabMGPError
from tabmgp.methods import imputation
from tabmgp.methods.base import MethodInputs
from tabmgp.study.spec import PosteriorSpec


def check(config: Config, sample: Sample) -> None:
    """Raise if the sample is imputed, and what the config asks cannot be pooled over its copies."""
    count = sample.units.copies
    if sample.units.imputation is None:
        return
    if config.rollout.draws < count:
        raise TabMGPError(
            f"{config.rollout.draws} draws cannot be shared among {count} imputations; set "
            f"rollout.draws={count} or more (in Python, draws=)"
        )
    imputations.check_each_can_be_fitted(sample)
    names = []
    for copy in range(count):
        names.append(functionals.build(config.functional, copies.take(sample, copy)).parameters)
    if any(of_copy != names[0] for of_copy in names):
        raise NotApplicable(
            "the functional has other parameters in one completed copy than in another; make it "
            "give the same ones in all"
        )


def draws(spec: PosteriorSpec, inputs: MethodInputs) -> Draws:
    """Return the draws over all the copies. `inputs` are the spec's own, for a typical copy."""
    count = spec.sample.units.copies
    models = tuple(model.for_copies_of(spec.sample.digest) for model in inputs.models)
    runs = []
    for copy in range(count):
        cache = RolloutCache()
        if inputs.cache.closed:  # no rule may run, as when a check times fits to made-up rollouts
            cache = inputs.cache
        run = replace(
            inputs,
            functional=functionals.build(spec.config.functional, copies.take(spec.sample, copy)),
            streams=copies.streams_of(inputs.streams, copy),
            cache=cache,
            models=models,
            progress=lambda share: inputs.progress(share / count),
        )
        runs.append(run)

    pooled = imputation.posterior(spec.method, inputs, runs)
    for batch in runs[0].cache.batches(range(1)):
        inputs.ran_on.update(device=batch.device, precision=batch.precision)
    return pooled
