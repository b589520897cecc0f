"""TabICL, with its default checkpoints. `tabicl_rule.py` runs them."""

import importlib.util
from pathlib import Path
from typing import Any

from tabmgp.config import ModelConfig
from tabmgp.data.dataset import Data
from tabmgp.errors import TabMGPError
from tabmgp.models import checkpoints, download
from tabmgp.models.checkpoints import Checkpoint
from tabmgp.models.pretrained import Pretrained


class TabICL(Pretrained):
    """The published TabICL v2."""

    name = "tabicl"
    run_by_library = True

    def path(self, config: ModelConfig, task: str) -> Path:
        if not importlib.util.find_spec("tabicl"):
            raise TabMGPError('model=tabicl needs its package; pip install "tabicl==2.2.*"')
        if config.temperature != 1 and task == "regressor":
            raise TabMGPError(
                "TabICL's regressor has nothing like model.temperature; leave that out"
            )
        if config.precision not in ("auto", "float32"):
            raise TabMGPError(
                f"TabICL runs in float32 here, and not in {config.precision}; leave out "
                "model.precision"
            )
        return download.tabicl_weights(task)

    def check_file(self, checkpoint: Checkpoint, task: str) -> None:
        from tabmgp.models import tabicl_rule

        tabicl_rule.network(checkpoint, task)

    def check(self, checkpoint: Checkpoint, data: Data) -> None:
        self.check_file(checkpoint, checkpoints.task_of(data))

    def build(self, checkpoint: Checkpoint, data: Data, device: str) -> Any:
        from tabmgp.models import workers
        from tabmgp.models.tabicl_rule import TabICLRule

        def rule(place: Any) -> TabICLRule:
            return TabICLRule(checkpoint, data, place)

        return workers.alone(rule, checkpoint, data, device)
