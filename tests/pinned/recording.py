"""Run a pinned case, and record all that it computes, stores and prints.

`python -m pinned.recording FOLDER [CASE ...]` writes FOLDER/CASE.json for `scripts/compare-draws`.
Stored files are read with h5py and NumPy, so that a recording depends on no private name.
"""

import contextlib
import hashlib
import io
import json
import re
import sys
import tempfile
import warnings
from pathlib import Path
from unittest import mock

import h5py
import numpy as np
import pandas as pd
from matplotlib import pyplot

import tabmgp
from pinned import cases
from tabmgp.cli.run import main as tabmgp_run

SECONDS = re.compile(r"\d[\d.e+-]* s\b")
TIMED_COLUMNS = ["seconds", "speed_up"]
# The last cell of a row of the fidelity table, as printed, in Markdown and in LaTeX.
SPEED_UP = re.compile(r"(?<=\d)([ |&]+(?:yes|NO)[ |&]+?) *\d[\d.e+-]*")
# Lines that appear only when the machine is slow or busy.
TIME_ESTIMATE = re.compile(
    r"^(Making .*: about |.*(will take|: expect) .* or more\.|.*\d:\d\d:\d\d"
    r"| *\d+% .* \(\d+ of \d+\)).*\n?",
    re.MULTILINE,
)
EMBEDDED_IMAGE = re.compile(r"base64,[\w+/=]+")
LONGEST_LISTED_ARRAY = 2000  # a longer one is recorded by its digest


class Recording:
    """What one case gave.

    `numbers` has its addresses, draws and intervals, which hold on any processor within a
    tolerance. `exact` has those and all else as text, in which a float keeps every bit.
    """

    def __init__(self):
        self.numbers = {}
        self.exact = {}

    def text(self, name, text):
        """Record text, without its timings and the paths of this run."""
        text = text.replace(str(Path.cwd()), "FOLDER")
        text = text.replace(str(Path(tabmgp.__file__).parents[1]), "CHECKOUT")
        text = TIME_ESTIMATE.sub("", text)
        text = SPEED_UP.sub(r"\1", text)
        self.exact[name] = SECONDS.sub("SECONDS", text)

    def array(self, name, values):
        """Record an array with its type and shape, a row to a line."""
        values = np.asarray(values)
        if values.size > LONGEST_LISTED_ARRAY:
            lines = [hashlib.sha256(values.tobytes()).hexdigest()]
        else:
            lines = [repr(row) for row in np.atleast_1d(values.squeeze()).tolist()]
        self.exact[name] = "\n".join([f"{values.dtype} {values.shape}", *lines])

    def frame(self, name, frame):
        """Record a table of draws or of intervals."""
        self.numbers[name] = frame.to_numpy(float)
        self.exact[name] = frame.to_csv()

    def posterior(self, name, posterior):
        """Record a posterior's draws and intervals, and all that it says of itself."""
        self.frame(f"{name}/draws", posterior.draws)
        self.frame(f"{name}/intervals", posterior.summary(median=True))
        self.array(f"{name}/data only", posterior.data_only)
        self.text(f"{name}/printed", repr(posterior))
        self.text(f"{name}/notices", "\n".join(posterior.notices))
        self.text(f"{name}/verdict", "\n".join(posterior.verdict))

    def answer(self, name, ask):
        """Record what `ask()` gives, and return it. A refusal is recorded too, and gives None."""
        try:
            answer = ask()
        except tabmgp.TabMGPError as error:
            self.numbers[f"{name}/refused"] = np.array([])
            self.text(f"{name}/refused", str(error))
            return None
        if isinstance(answer, tabmgp.Posterior):
            self.posterior(name, answer)
        elif isinstance(answer, pd.DataFrame):
            self.frame(name, answer)
        elif isinstance(answer, str):
            self.text(name, answer)
        else:
            self._figure(name, answer)
        return answer

    def _figure(self, name, figure):
        """Record the points of a figure's lines and bands."""
        points = []
        for axes in figure.axes:
            points += [line.get_xydata() for line in axes.lines]
            for collection in axes.collections:
                points += [path.vertices for path in collection.get_paths()]
        self.array(name, np.concatenate(points))
        pyplot.close(figure)

    def file(self, path):
        """Record the content of a stored file, or of one of a report."""
        name = path.as_posix()
        if path.suffix == ".nc":
            self._netcdf(name, path)
        elif path.suffix == ".npz":
            with np.load(path) as arrays:
                for key in sorted(set(arrays) - {"seconds", "checksum"}):
                    self.array(f"{name}/{key}", arrays[key])
        elif path.suffix == ".json":
            self._json(name, path.read_text())
        elif path.suffix == ".csv":
            table = pd.read_csv(path, dtype=str, keep_default_na=False)
            self.text(name, table.drop(columns=TIMED_COLUMNS, errors="ignore").to_csv(index=False))
        elif path.suffix == ".png":
            self.exact[name] = hashlib.sha256(path.read_bytes()).hexdigest()
        elif path.suffix in (".md", ".tex", ".html", ".yaml"):
            self.text(name, EMBEDDED_IMAGE.sub("IMAGE", path.read_text()))

    def _netcdf(self, name, path):
        with h5py.File(path) as file:
            self._json(f"{name}/record", file.attrs["record"])
            for group_name, group in file.items():
                for key, variable in group.items():
                    self.array(f"{name}/{group_name}/{key}", variable[()])

    def _json(self, name, text):
        def without_timings(record):
            return {key: record[key] for key in record if key not in ("seconds", "checksum")}

        record = json.loads(text, object_hook=without_timings)
        self.text(name, json.dumps(record, indent=1, sort_keys=True))


def record_case(name, figures=True):
    """Run a case in the working folder, which must be empty, and return its recording."""
    cases.write_inputs()
    recording = Recording()
    with _own_code_importable(), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", tabmgp.TabMGPWarning)
        if name in cases.SWEEPS:
            _record_sweep(recording, cases.SWEEPS[name], figures and name in cases.WITH_FIGURES)
        else:
            cases.SESSIONS[name](recording)
    notices = [str(each.message) for each in caught if each.category is tabmgp.TabMGPWarning]
    recording.text("warnings", "\n".join(notices))
    return recording


@contextlib.contextmanager
def _own_code_importable():
    """Let `own_code` be imported from the working folder, and forget it afterwards."""
    with mock.patch.object(sys, "path", [str(Path.cwd()), *sys.path]):
        try:
            yield
        finally:
            sys.modules.pop("own_code", None)


def _record_sweep(recording, arguments, figures):
    printed = io.StringIO()
    with contextlib.ExitStack() as stack:
        stack.enter_context(contextlib.redirect_stdout(printed))
        stack.enter_context(contextlib.redirect_stderr(printed))
        if not figures:
            # The commit that is compared may be one that lists its figures in the second place.
            for plots in ("figures.catalogue.plots", "writing._plots"):
                with contextlib.suppress(AttributeError, ImportError):
                    stack.enter_context(mock.patch(f"tabmgp.report.{plots}", return_value=[]))
        status = tabmgp_run([*cases.SMALL.split(), *arguments.split()])
    assert status == 0, printed.getvalue()
    recording.text("printed", printed.getvalue())

    store = Path("out/store")
    for path in sorted(store.glob("*/*/*")):
        address = f"{path.parts[-3]}/{path.stem}"
        if address.startswith("posteriors/"):
            recording.posterior(address, tabmgp.load(path))
        elif address.startswith("acid/"):
            recording.numbers[address] = np.load(path)["terms"]
        else:
            recording.numbers[address] = np.array([])

    paths = [*store.rglob("*.*"), *Path("out/it/tables").rglob("*.*")]
    paths += [Path("out/it/sweep.json"), Path("out/it/config.yaml")]
    if figures:
        paths += [Path("out/it/report.html"), *Path("out/it/figures").iterdir()]
    for path in sorted(paths):
        recording.file(path)


def main(folder, *names):
    """Write the exact recording of each case that the folder lacks; without names, of all."""
    unknown = [name for name in names if name not in cases.NAMES]
    if unknown:
        sys.exit(f"there is no case {unknown[0]}; choose from {', '.join(cases.NAMES)}")
    for name in names or cases.NAMES:
        path = Path(folder, f"{name}.json")
        if path.exists():
            continue
        with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
            recording = record_case(name)
        # Another run may be reading the same folder, so the file appears whole or not at all.
        with tempfile.NamedTemporaryFile("w", dir=folder, delete=False) as unfinished:
            json.dump(recording.exact, unfinished)
        Path(unfinished.name).replace(path)


if __name__ == "__main__":
    main(*sys.argv[1:])
