"""Run the cases of tests/pinned in this checkout and in a commit, and name all that differs.

Numbers must agree to the last bit and text to the last character, timings and paths aside. The
commit's recording is kept in the temporary folder. Exit status: 0 the same; 1 different; 2 a case
could not be run.
"""

import argparse
import difflib
import getpass
import hashlib
import importlib.metadata
import json
import os
import platform
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
CASE_FILES = ["tests/pinned/*.py", "tests/standins.py", "tests/models/samples/*.ckpt"]
DIFFERENCES_SHOWN = 3  # for each case; the others are only named
LINES_SHOWN = 8  # for each difference


def run(command: list, **options) -> bytes:
    """Return what a command prints. If it fails, show its error and exit."""
    done = subprocess.run(command, capture_output=True, **options)
    if done.returncode:
        sys.stderr.buffer.write(done.stderr)
        sys.exit(2)
    return done.stdout


def cache_folder(commit: str) -> Path:
    """Return the folder for that commit's recording, with these cases and these libraries."""
    digest = hashlib.sha256(f"{platform.node()} {sys.version}".encode())
    libraries = importlib.metadata.distributions()
    digest.update(repr(sorted({f"{each.name} {each.version}" for each in libraries})).encode())
    for pattern in CASE_FILES:
        for path in sorted(ROOT.glob(pattern)):
            digest.update(path.read_bytes())
    cache = Path(tempfile.gettempdir(), f"tabmgp-compare-draws-{getpass.getuser()}")
    return cache / f"{commit[:12]}-{digest.hexdigest()[:12]}"


def extract(commit: str, checkout: Path) -> None:
    """Write that commit's files into a new folder."""
    checkout.mkdir()
    archive = run(["git", "archive", commit], cwd=ROOT)
    run(["tar", "-x"], cwd=checkout, input=archive)
    packaged_config = checkout / "tabmgp/conf"
    if not packaged_config.exists():
        packaged_config.symlink_to(checkout / "conf")  # where an installation puts it


def record(checkout: Path, folder: Path, cases: list[str], scratch: Path) -> None:
    """Record into `folder` those cases that it lacks, with the package of that checkout."""
    folder.mkdir(parents=True, exist_ok=True)
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join([str(checkout), str(ROOT / "tests")]),
        "TABMGP_OFFLINE": "1",
        "TABMGP_CACHE_DIR": tempfile.mkdtemp(dir=scratch),
        "OMP_NUM_THREADS": "1",
        "MPLBACKEND": "agg",
        "JAX_PLATFORMS": "cpu",
        "CUDA_VISIBLE_DEVICES": "",
        "COLUMNS": "200",
    }
    run([sys.executable, "-m", "pinned.recording", folder, *cases], cwd=scratch, env=environment)


def differences(before: dict[str, str], after: dict[str, str]) -> list[str]:
    """Return lines that name each entry in which two recordings differ, and show the first few."""
    lines = [f"  gone: {name}" for name in before if name not in after]
    lines += [f"  new: {name}" for name in after if name not in before]
    changed = [name for name in before if name in after and before[name] != after[name]]
    for position, name in enumerate(changed):
        lines.append(f"  changed: {name}")
        if position < DIFFERENCES_SHOWN:
            diff = difflib.unified_diff(before[name].split("\n"), after[name].split("\n"), n=0)
            edits = [line for line in list(diff)[2:] if not line.startswith("@@")]
            removed = [line for line in edits if line.startswith("-")]
            added = [line for line in edits if line.startswith("+")]
            shown = removed[: LINES_SHOWN // 2] + added[: LINES_SHOWN // 2]
            lines += [f"    {line}" for line in shown]
    return lines


def main() -> int:
    """Run the comparison, and return its exit status."""
    parser = argparse.ArgumentParser("scripts/compare-draws", description=__doc__)
    parser.add_argument("commit", help="a commit of this repository, such as main or HEAD~3")
    parser.add_argument("cases", nargs="*", help="names from tests/pinned/cases.py; by default all")
    arguments = parser.parse_args()
    revision = f"{arguments.commit}^{{commit}}"
    commit = run(["git", "rev-parse", "--verify", revision], cwd=ROOT).decode().strip()

    before_folder = cache_folder(commit)
    with tempfile.TemporaryDirectory() as temporary:
        scratch = Path(temporary)
        print("Recording this checkout.", flush=True)
        record(ROOT, scratch / "after", arguments.cases, scratch)
        after = {path.stem: json.loads(path.read_text()) for path in scratch.glob("after/*.json")}
        missing = [case for case in after if not (before_folder / f"{case}.json").exists()]
        if missing:
            print(f"Recording {commit[:12]}, into {before_folder}.", flush=True)
            extract(commit, scratch / "checkout")
            record(scratch / "checkout", before_folder, missing, scratch)

    differing = []
    for case in sorted(after):
        before = json.loads((before_folder / f"{case}.json").read_text())
        lines = differences(before, after[case])
        if lines:
            differing.append(case)
            print(f"{case} differs:", *lines, sep="\n")
    if differing:
        print(f"{len(differing)} of {len(after)} cases differ: {' '.join(differing)}")
        return 1
    entries = sum(len(recording) for recording in after.values())
    print(f"The same as {commit[:12]}. Cases: {len(after)}. Arrays and texts: {entries}.")
    return 0


if __name__ == "__main__":
    sys.exit(main())
