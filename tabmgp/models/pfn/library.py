"""Every use of tabpfn. tests/models/test_equivalence.py holds it to the public estimators."""

import contextlib
import copy
import functools
import warnings
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import torch
from tabpfn import TabPFNClassifier, TabPFNRegressor, model_loading
from tabpfn.architectures import ARCHITECTURES, tabpfn_v2, tabpfn_v2_5, tabpfn_v2_6
from tabpfn.base import ModelSpecs
from tabpfn.constants import ModelVersion
from tabpfn.inference_config import InferenceConfig
from tabpfn.preprocessing.datamodel import FeatureModality
from tabpfn.preprocessing.pipeline_factory import create_preprocessing_pipeline
from tabpfn.preprocessing.steps import AddFingerprintFeaturesStep, AddSVDFeaturesStep
from tabpfn.preprocessing.steps.add_svd_features_step import get_svd_features_transformer
from tabpfn.preprocessing.torch.factory import create_gpu_preprocessing_pipeline
from tabpfn.utils import transform_borders_one

from tabmgp.data.dataset import Data
from tabmgp.errors import TabMGPError
from tabmgp.models import checkpoints, loading
from tabmgp.models.checkpoints import Checkpoint
from tabmgp.models.pfn import ensemble
from tabmgp.models.pfn.ensemble import Member
from tabmgp.models.pfn.preprocessing import FRESH, Recipe, varying
from tabmgp.models.pfn.transformer import COLUMN_SHARE, COLUMNS, Transformer
from tabmgp.models.turns import IN_LIBRARY

# Those that `transformer.py` can run.
OUR_ARCHITECTURES = (tabpfn_v2.TabPFNV2, tabpfn_v2_5.TabPFNV2p5, tabpfn_v2_6.TabPFNV2p6)
# The modules to which a warning from inside tabpfn's `fit` is attributed.
LIBRARY_MODULES = r"(tabpfn|sklearn|scipy|numpy|pandas|torch|joblib|tabmgp\.models\.pfn\.library)"
LATER_COLUMN_SEED = 42  # of the column embeddings, which the versions after v2 fix in their code

_query_copy = ContextVar("query_copy", default=0)
_hashed = AddFingerprintFeaturesStep._transform


def _hashed_as_asked(step: Any, x: Any, *, is_test: bool = False) -> Any:
    """Do tabpfn's fingerprint step, with the kind for queries that `fingerprints` has set."""
    if is_test:
        step = copy.copy(step)
        step.n_cells_ += _query_copy.get()  # its salt, to which a row's copy number is added
    return _hashed(step, x, is_test=is_test)


# tabpfn has no such setting, and makes this step deep inside `predict`. Outside of `fingerprints`
# the step does what it did.
AddFingerprintFeaturesStep._transform = _hashed_as_asked


@contextlib.contextmanager
def fingerprints(kind: str) -> Iterator[None]:
    """Within it and in this thread, tabpfn gives queries that kind of fingerprint."""
    token = _query_copy.set(FRESH if kind == "fresh" else 0)
    try:
        yield
    finally:
        _query_copy.reset(token)


class _Network(ModelSpecs):
    """A loaded network with its settings, as the estimators take it in place of a path."""

    def __sklearn_clone__(self) -> "_Network":
        # Each batched call clones the estimator, and that would copy every weight.
        return self


def network(source: Checkpoint | Path, task: str) -> Any:
    """Return a new copy of the checkpoint's network, with its settings for that task."""
    checkpoint = loading.identified(source)
    contents = loading.contents(checkpoint)
    try:
        with IN_LIBRARY:
            return _built(contents, checkpoint.path, task)
    except (TabMGPError, MemoryError):
        raise
    except Exception as error:
        raise loading.unloadable(checkpoint.path, "tabpfn", error) from error


def _built(contents: dict[str, Any], path: Path, task: str) -> _Network:
    """Do what tabpfn's `load_model` does once it has read the file, which it insists on doing."""
    name = contents.get("architecture_name", "tabpfn_v2")
    if name == "base":
        name = "tabpfn_v2_5"
    architecture = ARCHITECTURES[name]
    shape, _ = architecture.parse_config(contents["config"])
    with model_loading._skip_parameter_init():
        module = architecture.get_architecture(shape)

    weights = {}
    bins = {}
    for key, tensor in contents["state_dict"].items():
        if "criterion." in key:
            bins[key.replace("criterion.", "")] = tensor.clone()
        else:
            weights[key] = tensor
    module.load_state_dict(weights)
    module.eval()

    borders = bins.get("borders", getattr(module, "regression_borders", None))
    has_classes = shape.max_num_classes >= 2
    if task == "classifier" and not has_classes:
        raise loading.wrong_task(path, "regressor", task)
    # A network may have both heads, as v3.5 does, and then it serves both tasks.
    has_bins = borders is not None and getattr(module, "task_type", None) != "multiclass"
    if task == "regressor" and has_classes and not has_bins:
        raise loading.wrong_task(path, "classifier", task)

    criterion = None
    if task == "regressor":
        if borders is None:
            raise ValueError("it has no `criterion.borders`")
        criterion = model_loading.get_loss_criterion(
            shape, estimator_type=task, regression_borders=borders
        )
        if bins:
            criterion.load_state_dict(bins)
    settings = model_loading._get_inference_config_from_checkpoint(contents, criterion)
    return _Network(module, shape, settings, criterion)


class Traits(NamedTuple):
    """What a checkpoint takes."""

    limits: tuple[int, int, int]  # the most rows, features and classes
    has_fingerprint: bool
    like_v2: bool  # in its architecture and its preprocessing
    run_by_library: bool  # its architecture is beyond our own forward pass


@functools.lru_cache(maxsize=16)
def traits(path: Path, sha256: str, task: str) -> Traits:
    """Return what the checkpoint with that hash takes. Raise if it does not load."""
    loaded = network(Checkpoint(path, sha256), task)
    settings = loaded.inference_config
    outputs = max(loaded.architecture_config.max_num_classes, 0)
    classes = min(settings.MAX_NUMBER_OF_CLASSES, outputs)
    task_type = "multiclass" if task == "classifier" else "regression"
    has_v2_settings = settings == InferenceConfig.get_default(task_type, ModelVersion.V2)
    return Traits(
        limits=(settings.MAX_NUMBER_OF_SAMPLES, settings.MAX_NUMBER_OF_FEATURES, classes),
        has_fingerprint=settings.FINGERPRINT_FEATURE,
        like_v2=has_v2_settings and isinstance(loaded.model, tabpfn_v2.TabPFNV2),
        run_by_library=not isinstance(loaded.model, OUR_ARCHITECTURES),
    )


def estimator(
    source: Checkpoint | Path,
    data: Data,
    members: int,
    temperature: float,
    device: str = "cpu",
    fingerprint: str = "shared",
    seed: int = 0,
) -> Any:
    """Return tabpfn's public estimator, with column types fixed from the observed data.

    Its network is loaded now, and not at each `fit`.
    """
    settings: dict[str, Any] = {"MIN_UNIQUE_FOR_NUMERICAL_FEATURES": 1}
    if fingerprint == "none":
        settings["FINGERPRINT_FEATURE"] = False
    estimator_class = TabPFNClassifier if data.classes else TabPFNRegressor
    return estimator_class(
        model_path=network(source, checkpoints.task_of(data)),
        n_estimators=members,
        softmax_temperature=temperature,
        categorical_features_indices=ensemble.declared_categories(data),
        inference_config=settings,
        inference_precision=torch.float32,
        ignore_pretraining_limits=True,  # we check them first; this also lifts the CPU's 1,000 rows
        device=device,
        random_state=seed,
    )


def compute_in(dtype: torch.dtype, unfitted: Any) -> None:
    """Make the estimator's network run in that half precision, as tabpfn does on a GPU.

    tabpfn's own settings leave no choice of type for mixed precision, and a forced type would
    round the inputs before they are standardised.
    """
    module = unfitted.model_path.model
    module.forward = torch.autocast(torch.device(unfitted.device).type, dtype)(module.forward)
    module.register_forward_hook(lambda module, inputs, logits: logits.float())


def _fit_quietly(unfitted: Any, data: Data) -> Any:
    """Fit the estimator without its warnings. Our own, from other threads, still get through."""
    with IN_LIBRARY, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module=LIBRARY_MODULES)
        return unfitted.fit(data.observed().x, data.y)


class Ensemble(ensemble.Ensemble):
    """An ensemble that is read from the public estimator, once that is fitted to the data."""

    def __init__(
        self,
        source: Checkpoint | Path,
        data: Data,
        members: int,
        fingerprint: str = "shared",
        paper: bool = False,  # with the inputs of tabpfn 2.0.6
        seed: int = 0,
    ) -> None:
        if paper:
            data = ensemble.paper_columns(data)
        unfitted = estimator(source, data, members, 1.0, "cpu", fingerprint, seed)
        fitted = _fit_quietly(unfitted, data)
        self._fingerprint = fingerprint
        self._paper = paper
        self._fitted = fitted
        self._schema = fitted.inferred_feature_schema_
        self._in_torch = fitted.inference_config_.ENABLE_GPU_PREPROCESSING  # its later steps

        borders = np.empty(0)
        if not data.classes:
            borders = fitted.znorm_space_bardist_.borders.double().numpy()
        categorical = np.zeros(len(data.features), bool)
        categorical[self._schema.indices_for(FeatureModality.CATEGORICAL)] = True
        super().__init__(data, categorical, self._members(data), borders, self._transformer())
        if paper:
            self.x = data.x

    def _members(self, data: Data) -> list[Member]:
        """Return the fitted estimator's members, each with a recipe if we can follow its steps."""
        settings = self._fitted.inference_config_
        has_our_steps = (
            set(settings.REGRESSION_Y_PREPROCESS_TRANSFORMS) <= {None, "safepower"}
            and settings.FIX_NAN_BORDERS_AFTER_TARGET_TRANSFORM  # as borders.py does
            and not self._in_torch
        )
        configs = self._fitted.ensemble_configs_
        if self._paper:
            seeds, labels = ensemble.paper_members(data, len(configs))
        else:
            seeds = self._fitted.ensemble_preprocessor_.pipeline_seeds.tolist()
            labels = [getattr(config, "class_permutation", None) for config in configs]

        members = []
        for config, seed, classes in zip(configs, seeds, labels, strict=True):
            recipe = None
            if has_our_steps:
                recipe = _recipe(config, self._fingerprint, self._paper)
            warps_target = getattr(config, "target_transform", None) is not None
            members.append(Member(recipe, classes, warps_target, seed, config))
        return members

    def _transformer(self) -> Transformer | None:
        """Return our forward pass, unless the network or its subsampling is beyond it."""
        module = self._fitted.models_[0]
        preprocessor = self._fitted.ensemble_preprocessor_
        if not isinstance(module, OUR_ARCHITECTURES):
            return None
        if preprocessor.subsample_row_indices is not None:
            return None
        if any(chosen is not None for chosen in preprocessor.subsample_feature_indices):
            return None
        return transformer(module)

    def features(self, member: Member, rows: np.ndarray, queries: np.ndarray) -> np.ndarray:
        """Return one context's features [N + m, width], by tabpfn's own preprocessing."""
        with IN_LIBRARY:
            return self._features(member, rows, queries)

    def _features(self, member: Member, rows: np.ndarray, queries: np.ndarray) -> np.ndarray:
        pipeline = create_preprocessing_pipeline(
            member.config, random_state=member.seed, enable_gpu_preprocessing=self._in_torch
        )
        if self._paper and member.config.preprocess_config.global_transformer_name:
            # The third step encodes the categories, and the fourth is the SVD. 2.0.6 had them the
            # other way round.
            encode_categories = pipeline.steps[2]
            observed = self.x[: self.n_observed]
            svd: tuple[Any, set[str]] = (_PaperSVD(observed, member.seed), set())
            pipeline.steps[2:4] = [svd, encode_categories]
        context = pipeline.fit_transform(self.x[rows], copy.deepcopy(self._schema))
        schema = context.feature_schema
        if self._paper:  # it clipped the categories too
            schema = schema.from_only_categorical_indices([], schema.num_columns)
        later_steps = create_gpu_preprocessing_pipeline(
            member.config,
            enable_gpu_preprocessing=self._in_torch,
            feature_schema=schema,
            n_train_samples=len(rows),
            random_state=member.seed,
        )
        with fingerprints(self._fingerprint):
            x = np.concatenate([context.X, pipeline.transform(self.x[queries]).X])
            if later_steps:
                tensor = torch.as_tensor(x, dtype=torch.float32)[:, None]
                x = later_steps(tensor, schema, num_train_rows=len(rows)).x[:, 0].numpy()
        return x

    def warp(self, member: Member, y: np.ndarray) -> tuple[np.ndarray, Any]:
        """Return one context's targets [N] under tabpfn's own transform, and its inverse."""
        transform = copy.deepcopy(member.config.target_transform)
        with IN_LIBRARY:
            warped = transform.fit_transform(y[:, None])[:, 0]
        return warped, transform.inverse_transform

    def own_borders(self, inverse: Any) -> tuple[np.ndarray, np.ndarray | None]:
        """Return a warped member's bin borders, and the bins that have none and so get no mass."""
        settings = self._fitted.inference_config_
        with IN_LIBRARY:
            empty_bins, _, borders = transform_borders_one(
                self.borders.astype(np.float32),
                SimpleNamespace(inverse_transform=inverse),
                repair_nan_borders_after_transform=settings.FIX_NAN_BORDERS_AFTER_TARGET_TRANSFORM,
            )
        return borders.astype(float), empty_bins


class _PaperSVD(AddSVDFeaturesStep):
    """The SVD of 2.0.6, whose size went by the table's own columns, without their copies."""

    def __init__(self, x: np.ndarray, seed: int) -> None:
        super().__init__("svd", seed)
        self.width = int(varying(x).sum())

    def _fit(self, x: np.ndarray, schema: Any) -> Any:
        self.is_no_op = self.width < 2
        if not self.is_no_op:
            svd = get_svd_features_transformer("svd", len(x), self.width, self.random_state)
            self.transformer_ = svd.fit(x)
        return schema


def _recipe(config: Any, fingerprint: str, paper: bool) -> Recipe | None:
    """Return our recipe for a member that tabpfn describes so, unless it has a step we lack."""
    steps = config.preprocess_config
    transforms = (
        steps.name,
        steps.categorical_name,
        steps.append_original,
        steps.global_transformer_name,
    )
    is_known = (
        transforms in Recipe.KNOWN
        and config.polynomial_features == "no"
        and config.feature_shift_decoder == "shuffle"
        and not (steps.differentiable or steps.max_onehot_cardinality)
    )
    if not is_known:
        return None
    own_fingerprint = fingerprint if config.add_fingerprint_feature else None
    return Recipe(steps.name, own_fingerprint, config.outlier_removal_std, paper)


def transformer(module: Any) -> Transformer:
    """Return our forward pass on the weights of tabpfn's module."""
    weights = module.state_dict()
    is_v2 = isinstance(module, tabpfn_v2.TabPFNV2)
    if is_v2:
        is_classifier = module.use_multiclass_target_encoding
        seed = module.seed
    else:
        is_classifier = module.task_type == "multiclass"
        seed = LATER_COLUMN_SEED
        stored = module.pre_generated_column_embeddings
        if stored.shape[1] == module.emsize // COLUMN_SHARE:
            weights[COLUMNS] = stored
    return Transformer(
        weights=weights,
        layers=len(module.blocks),
        heads=module.blocks[0].per_sample_attention_between_features.num_heads,
        features_per_token=module.features_per_group,
        classifier=is_classifier,
        seed=seed,
        drops_constants=not is_v2,
    )


def untrained(config: dict[str, int]) -> Any:
    """Return a freshly initialised network of v2's architecture."""
    return tabpfn_v2.get_architecture(tabpfn_v2.TabPFNV2Config(**config))


def save(path: Path, module: Any, config: dict[str, int], borders: np.ndarray, plain: bool) -> None:
    """Write a checkpoint that tabpfn loads. `plain` turns off its transforms and fingerprint."""
    state = {name: weight.cpu() for name, weight in module.state_dict().items()}
    if not config["max_num_classes"]:
        state["criterion.borders"] = torch.tensor(borders, dtype=torch.float32)
        state["criterion.losses_per_bucket"] = torch.zeros(len(borders) - 1)
    checkpoint: dict[str, Any] = {"state_dict": state, "config": config}
    if plain:
        checkpoint["inference_config"] = {
            "PREPROCESS_TRANSFORMS": [{"name": "none", "categorical_name": "numeric"}],
            "REGRESSION_Y_PREPROCESS_TRANSFORMS": (None,),
            "FINGERPRINT_FEATURE": False,
            "OUTLIER_REMOVAL_STD": None,
        }
    torch.save(checkpoint, path)
