"""What a model cannot take, and what the bundled one has never seen."""

from tabmgp.data.dataset import Data
from tabmgp.errors import TabMGPError

V2_LIMITS = (10_000, 500, 10)  # rows, features, classes; mini has the same


def check(data: Data, steps: int, limits: tuple[int, int, int] = V2_LIMITS) -> None:
    """Raise unless a rollout of that many steps stays within the rows, features and classes."""
    rows, features, classes = limits
    if data.n + steps > rows:
        cure = f"set rollout.steps to at most {rows - data.n}" if data.n < rows else "use method=bb"
        raise TabMGPError(
            f"n + T is {data.n} + {steps}, beyond the model's limit of {rows} rows; {cure}"
        )
    if len(data.features) > features:
        raise TabMGPError(f"the model takes at most {features} features; leave some out")
    if data.class_count > classes:
        raise TabMGPError(f"the model takes at most {classes} classes; merge some")


def outside_mini(data: Data, steps: int | None, classifier: bool) -> list[str]:
    """Notices of where this data lies beyond what that network of mini's was trained on.

    `steps` is None for an estimate that has no rollouts, and so no bootstrap to compare with.
    """
    ranges = {
        "rows": (data.n, 12, 256 if classifier else 512),
        "features": (len(data.features), 1, 30),
        "levels in one feature": (max(map(len, data.levels.values()), default=0), 0, 6),
    }
    if steps is not None:
        ranges["rows in a rollout"] = (data.n + steps, 0, 2300 if classifier else 960)
    found = [
        f"{value} {what} (it saw {'at least' if value < low else 'at most'} "
        f"{low if value < low else high})"
        for what, (value, low, high) in ranges.items()
        if not low <= value <= high
    ]
    others = "model=v2" if steps is None else "method=bb or model=v2"
    advice = f"Compare its intervals with those of {others}."
    return [f"This is outside mini's training: {'; '.join(found)}. {advice}"] if found else []
