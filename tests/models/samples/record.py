"""Wrote tabpfn-2.0.6.npz: what the paper's version of tabpfn gives a network, and gets from it.

    pip install --no-deps --target old tabpfn==2.0.6 scikit-learn==1.6.1 scipy==1.15.2 \
        numpy==2.2.3 pandas==2.2.3 pytz
    PYTHONPATH=old python record.py

The networks are the small random ones beside it. tabpfn runs untouched, and is only watched. It
runs with `fit_mode="low_memory"`, as in the authors' rollouts: that mode gives other seeds to the
members than the default does.
"""

from pathlib import Path
from unittest import mock

import numpy as np
import tabpfn
import torch
from tabpfn.model.preprocessing import ShuffleFeaturesStep

HERE = Path(__file__).parent
OBSERVED, QUERIES = 24, [0, 4, 5, 17]


def columns(rng, n):
    """Their names say which are declared as categories."""
    return {
        "normal": rng.normal(size=n),
        "category": rng.permutation(np.resize([0.0, 2.0, 3.0], n)),
        "skewed": rng.lognormal(3, 1, n),
        "constant": np.full(n, 7.0),
        "rare category": np.r_[1.0, np.zeros(n - 1)],
        "outlier": np.r_[1e3, rng.normal(size=n - 1)],
        "ties": rng.permutation(np.resize(np.arange(-3.0, 4), n)),
        "three values": rng.permutation(np.resize([0.5, 1.0, 4.0], n)),
        "missing": np.r_[np.nan, rng.normal(size=n - 1)],
    }


MIXED = ["normal", "category", "skewed", "constant", "rare category", "outlier", "ties"]
CASES = {  # the features, the number of classes, of observed rows and of steps
    "regression": (["normal", "skewed", "ties", "outlier"], 0, OBSERVED, 0),
    "regression with categories": (MIXED, 0, OBSERVED, 70),
    "regression on one feature": (["skewed"], 0, OBSERVED, 10),
    "regression with three values": (["normal", "three values"], 0, 102, 10),
    "regression with a missing cell": (["normal", "category", "missing"], 0, OBSERVED, 20),
    "two classes": (["normal", "skewed", "outlier"], 2, OBSERVED, 150),
    "three classes with categories": (MIXED, 3, OBSERVED, 150),
    "two classes with a clipped category": (["rare category"], 2, OBSERVED, 1576),
}


def record(names, classes, n, steps):
    rng = np.random.default_rng(0)
    table = columns(rng, n)
    x = np.column_stack([table[name] for name in names])
    x[5] = x[4]
    rows = np.r_[np.arange(n), rng.integers(1, n, steps)]  # the outlier stays alone
    if steps > 1000:
        rows[-9:] = 0  # ten rows make a level common, and here they lie 12.6 sds out
    y = rng.integers(classes, size=len(rows)) if classes else rng.lognormal(2, 0.6, len(rows))

    # 2.0.6 moves declared categories to the front and then uses their old places. That is
    # harmless only if they are there already.
    declared = np.array(["category" in name for name in names])
    moved = x[:, np.argsort(~declared, kind="stable")]
    task = "classifier" if classes else "regressor"
    estimator = (tabpfn.TabPFNClassifier if classes else tabpfn.TabPFNRegressor)(
        model_path=HERE / f"{task}-2.0.9.ckpt",
        softmax_temperature=1,
        categorical_features_indices=list(range(declared.sum())),
        device="cpu",
        fit_mode="low_memory",
    ).fit(moved[rows], y)

    passes = []  # for each member

    def scaled(module, given, state):  # the network itself clips, fills and standardises
        passes.append({"x": state["main"].flatten(1).numpy().copy()})

    def answered(module, given, logits):
        passes[-1] |= {"y": given[2].numpy(), "logits": logits[:, 0].numpy()}
        passes[-1]["x"] = passes[-1]["x"][:, : given[1].shape[2]]  # without a token's padding

    (step,) = (s for s in estimator.model_.encoder if "InputNormalization" in type(s).__name__)
    step.register_forward_hook(scaled)
    estimator.model_.register_forward_hook(answered)
    # This mode fits each member's preprocessing inside `predict`, and does not keep it.
    with mock.patch.object(
        ShuffleFeaturesStep, "_fit", autospec=True, side_effect=ShuffleFeaturesStep._fit
    ) as shuffled:
        if classes:
            chances = estimator.predict_proba(moved[QUERIES])
        else:
            chances = estimator.predict(moved[QUERIES], output_type="full")["logits"].exp().numpy()

    found = {"x": x, "declared": declared, "classes": classes, "rows": rows, "y": y}
    found |= {"queries": QUERIES, "chances": chances}
    shuffles = [call.args[0] for call in shuffled.call_args_list]
    # The fingerprint is the last column before the shuffle.
    found["fingerprints"] = [np.argmax(shuffle.index_permutation_) for shuffle in shuffles]
    for i, member in enumerate(estimator.executor_.ensemble_configs):
        found |= {f"{key} {i}": value for key, value in passes[i].items()}
        if not classes:
            void, borders = None, estimator.bardist_.borders.numpy()
            if member.target_transform:
                void, _, borders = tabpfn.utils._transform_borders_one(
                    borders, member.target_transform, repair_nan_borders_after_transform=True
                )
            found |= {f"borders {i}": borders, f"void {i}": False if void is None else void}
    return found


assert tabpfn.__version__ == "2.0.6"
torch.set_num_threads(1)
recorded = {
    f"{name}/{key}": value for name, case in CASES.items() for key, value in record(*case).items()
}
np.savez_compressed(HERE / "tabpfn-2.0.6.npz", **recorded)
