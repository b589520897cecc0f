"""Tasks of the prior as the network takes them: contexts like rollouts, and true predictives.

A batch is features [B, R + Q, d], targets [B, R], counts [B, R] or None, and truth [B, Q, outputs].
"""

import numpy as np
import prior
import rough
from scipy.special import ndtri

BINS, MAX_CLASSES, MAX_FEATURES = 128, 10, 30
TOKENS = 4500  # a step
# Few distinct shapes, because the CPU's kernels are compiled for each.
LENGTHS = np.array([12, 16, 24, 32, 48, 64, 80, 96, 128, 160, 192, 256, 320, 384, 512, 704, 960])

ROUGH_SHARE = 0.65  # of the third stage's batches


def borders(stage: int) -> np.ndarray:
    """[BINS + 1], in sds of the context's targets. The third stage's reach out to a heavy tail."""
    z = ndtri(np.arange(1, BINS) / BINS)
    inner, outer = (1.3 * z + 4 * (z / z[-1]) ** 5, 2) if stage == 3 else (1.3 * z, 0.5)
    return np.concatenate([[inner[0] - outer], inner, [inner[-1] + outer]])


def batch(rng: prior.Rng, classifier: bool, reach: float, stage: int) -> tuple:
    n, steps, d, classes = sizes(rng, classifier, reach)
    if classifier:
        return classification_batch(rng, n, steps, d, classes, stage > 1)
    is_rough = stage == 3 and rng.random() < ROUGH_SHARE
    if is_rough:  # longer and narrower tables, and more first passes, which set the centre
        n, d = rounded(prior.log_uniform(rng, 20, 560)), min(d, rng.integers(3, 13))
        steps *= rng.random() < 0.7
    return regression_batch(rng, n, steps, d, stage, is_rough)


def rounded(length: float) -> int:
    return int(LENGTHS[np.abs(np.log(LENGTHS / length)).argmin()])


def sizes(rng: prior.Rng, classifier: bool, reach: float) -> tuple[int, int, int, int]:
    """Rows, steps, features and classes of a batch. Tasks grow with `reach`, from 0 to 1."""
    wide = rng.random() < 0.2 * reach
    d = rng.integers(1, (MAX_FEATURES if wide else 4 + round(8 * reach)) + 1)
    classes = rng.choice([2, rng.integers(3, 7), rng.integers(7, 11)], p=[0.5, 0.43, 0.07])
    n = int(prior.log_uniform(rng, 12, 60 + 180 * reach))
    if classifier:
        n = min(n + 8 * classes - 8, 260)
    n = rounded(n)
    longest = (2000 if classifier else 700) * reach + 60
    steps = 0 if rng.random() < 0.15 else int(prior.log_uniform(rng, 5, longest))
    return n, steps, d, classes


def regression_batch(
    rng: prior.Rng, n: int, steps: int, d: int, stage: int, is_rough: bool
) -> tuple:
    queries, steps = min(n, 48), rounded(n + steps) - n
    tasks = max(1, round(TOKENS / ((n + steps + queries) * ((d + 1) // 2 + 1))))
    if is_rough:
        table = rough.features(rng, tasks, n, d)
    else:
        table = prior.features(rng, tasks, n, d, stage > 1)
    response = (rough if is_rough else prior).response(rng, table)
    rows = np.stack([np.repeat(np.arange(n), c) for c in prior.urn_counts(rng, tasks, n, steps)])
    y = response.sample(rng, rows)
    mean, sd = y.mean(1, keepdims=True), y.std(1, keepdims=True)
    sd = np.where(sd > 1e-9, sd, 1)  # every row may be at a floor
    cdf = response.cdf((mean + sd * borders(stage)[1:-1])[:, None], queries)
    x = prior.with_missing_cells(rng, table.x)
    x = np.concatenate([np.take_along_axis(x, rows[..., None], 1), x[:, :queries]], 1)
    return x, (y - mean) / sd, None, np.diff(cdf, prepend=0, append=1).clip(1e-12)


def classification_batch(
    rng: prior.Rng, n: int, steps: int, d: int, classes: int, hard: bool
) -> tuple:
    queries = min(n, 48)
    distinct = rounded(n + min(0.4 * steps, 0.5 * n * np.sqrt(classes - 1)))
    tasks = max(1, round(TOKENS / ((distinct + queries) * ((d + 1) // 2 + 1))))
    table = prior.features(rng, tasks, n, d, hard)
    truth = prior.class_probabilities(rng, table, classes)
    counts = rng.multinomial(prior.urn_counts(rng, tasks, n, steps), truth)  # [B, n, K]

    # The network numbers the classes that it sees from 0, and is asked about no others.
    absent = counts.sum(1, keepdims=True) == 0
    order = np.argsort(absent, 2, kind="stable")
    counts = np.take_along_axis(counts, order, 2).reshape(tasks, -1)
    truth = np.take_along_axis((truth + 1e-9) * ~absent, order, 2)[:, :queries]

    length = -(-(counts > 0).sum(1).max() // 16) * 16
    cells = np.argsort(counts == 0, 1, kind="stable")[:, :length]
    x = prior.with_missing_cells(rng, table.x)
    x = np.concatenate([np.take_along_axis(x, cells[..., None] // classes, 1), x[:, :queries]], 1)
    truth /= truth.sum(2, keepdims=True)
    return x, cells % classes, np.take_along_axis(counts, cells, 1), truth
