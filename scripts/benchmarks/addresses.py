"""What it costs a run to know a user's rule by its source, with a package of 50 files."""

import subprocess
import sys
from pathlib import Path

from timing import heading, row

FILES = 50
REPEATS = 3
# Each file imports the next and calls all its own functions, so nothing can be dropped.
_HEAD = '''"""Part {file}."""

import numpy as np

{imports}
WEIGHTS = np.linspace(0, 1, 1000)

'''
_FUNCTION = '''
def step_{file}_{number}(x, scale=1.5):
    """Return a smoothed copy of x."""
    # The kernel is normalised, so that a constant stays as it is.
    kernel = np.exp(-(WEIGHTS[: len(x)] ** 2) / (2 * scale**2))
    if kernel.sum() > {number}:
        kernel = kernel / kernel.sum()
    return np.convolve(x, kernel, mode="same") + {number}

'''
_RULE = """
from scipy import stats

from . import part_0


def rule(context, queries):
    return stats.norm(part_0.run_0(context.data.y)[queries])
"""
# A new process, as in a run. The imports are not timed, since any run needs them.
_CHILD = """
import time
import lab.rules
import tabmgp.study.plan
from tabmgp.config import Config, MethodConfig
from tabmgp.study.own_code import Snapshot

configs = [Config(method=MethodConfig("custom", "lab.rules:rule"))]
started = time.process_time()
(found,) = Snapshot.take(configs).fingerprints.values()
print(time.process_time() - started, sum(" in " not in name for name in found.parts))
"""


def run(scratch: Path, device: str) -> None:
    heading("a rule's package", "lines", "seconds to address it")
    for functions in (2, 10, 20):
        folder = scratch / f"package_{functions}"
        lines = _write_package(folder / "lab", functions)
        seconds = min(_seconds_in_a_new_process(folder) for _ in range(REPEATS))
        row(f"{FILES} files of {functions + 1} functions", lines, seconds)


def _write_package(folder: Path, functions: int) -> int:
    """Write the package, and return the number of its lines."""
    texts = {"__init__": "", "rules": _RULE}
    parts = FILES - len(texts)
    for file in range(parts):
        imports = ""
        calls = [f"step_{file}_{number}(x)" for number in range(functions)]
        if file + 1 < parts:
            imports = f"from . import part_{file + 1}\n"
            calls.append(f"part_{file + 1}.run_{file + 1}(x)")
        text = _HEAD.format(file=file, imports=imports)
        for number in range(functions):
            text += _FUNCTION.format(file=file, number=number)
        texts[f"part_{file}"] = f"{text}\ndef run_{file}(x):\n    return {' + '.join(calls)}\n"
    folder.mkdir(parents=True)
    for name, text in texts.items():
        (folder / f"{name}.py").write_text(text)
    return sum(text.count("\n") for text in texts.values())


def _seconds_in_a_new_process(folder: Path) -> float:
    said = subprocess.check_output([sys.executable, "-c", _CHILD], cwd=folder, text=True)
    seconds, files = said.split()
    if int(files) != FILES:
        sys.exit(f"the address holds {files} files of {FILES}")
    return float(seconds)
