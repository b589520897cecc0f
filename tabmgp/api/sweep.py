"""A sweep as its user sees it in Python, and `tabmgp.load`."""

import dataclasses
import numbers
import os
import warnings
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from tabmgp.api import results
from tabmgp.errors import TabMGPError, TabMGPWarning, unknown
from tabmgp.report import writing
from tabmgp.report.contents import Report
from tabmgp.report.figures import canvas, catalogue
from tabmgp.report.tables import frames
from tabmgp.store.result import Result
from tabmgp.store.store import Store
from tabmgp.study import manifest
from tabmgp.study.manifest import Entry

_PROGRESS_COLUMNS = ["reps", "failed", "missing", "status"]
_WIDEST_INCHES = 50  # of a poster; a larger width is in points, pixels or millimetres


class SweptPosterior(results.Posterior):
    """One posterior of a sweep. It is a `Posterior` that also knows the truth.

    Attributes
    ----------
    truth : pandas.Series or None
        The population's θ*, by parameter. It is None for a table that is no population.
    """

    def __init__(self, result: Result, truth: list[float] | None) -> None:
        super().__init__(result)
        self.truth = None
        if truth is not None:
            index = pd.Index(result.parameters, name="parameter")
            self.truth = pd.Series(truth, index, name="truth")


class Sweep:
    """The results of a `tabmgp-run` command. `tabmgp.load` makes one from the sweep's folder.

    It reads the store, and changes nothing. A cell is one combination of the keys that the command
    varied, and has a posterior for each repetition.

    Examples
    --------
    Run a small sweep in a shell, and then load it. The examples of the methods continue this one.

        $ tabmgp-run name=demo setup=gaussian method=hc3,asymptotic reps=2

    >>> import tabmgp
    >>> sweep = tabmgp.load("outputs/demo")
    >>> sweep
    The sweep ...demo, of 2 cells
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder.resolve()
        self._manifest = manifest.read(folder)

    @cached_property
    def _report(self) -> Report:
        return writing.read(self._folder, self._manifest)

    @property
    def cells(self) -> pd.DataFrame:
        """A frame with a row for each cell, which says how far its work has come.

        It has the cell's keys, and the numbers of repetitions that are done (`reps`), `failed` and
        `missing`.

        Examples
        --------
        >>> sweep.cells[["method", "reps", "failed", "missing"]]
               method  reps  failed  missing
        0         hc3     2       0        0
        1  asymptotic     2       0        0
        """
        rows = []
        for outcome in self._report.outcomes:
            joint = frames.joint_row(outcome)
            progress = {name: value for name, value in joint.items() if name in _PROGRESS_COLUMNS}
            rows.append(outcome.ids | outcome.entry.labels | progress)
        return frames.arranged(rows, frames.IDS, _PROGRESS_COLUMNS)

    def table(self, name: str, *, against: str | None = None) -> pd.DataFrame:
        """Return one of the report's tables, computed from the store.

        Parameters
        ----------
        name : str
            The name of a CSV file in the sweep's `tables/` folder, such as "joint" or "paired".
        against : str, optional
            For the table "paired", the method that the differences are from.

        Returns
        -------
        pandas.DataFrame
            The rows and columns of that file. docs/report.md describes them.

        Examples
        --------
        >>> sweep.table("joint")["method"].tolist()
        ['hc3', 'asymptotic']
        >>> differences = sweep.table("paired", against="hc3")
        """
        report = self._report
        if against is not None:
            if name != "paired":
                raise TabMGPError('against is for the table "paired"; remove it')
            writing.check(self._manifest, None, against)
            report = dataclasses.replace(report, against=against)
        if name == "paired" and report.against is None:
            raise TabMGPError('say which method the differences are from, as in against="bb"')

        other_names = []
        for its_name, frame in writing.numbers(report):
            if its_name == name:
                for line in [*report.damaged, *report.warnings]:
                    warnings.warn(line, TabMGPWarning, stacklevel=2)
                return frame.copy()
            other_names.append(its_name)
        raise unknown("table", name, other_names)

    def plot(
        self, name: str, methods: Iterable[str] | None = None, width: float | None = None
    ) -> Any:
        """Return one of the report's figures, drawn from the store.

        Parameters
        ----------
        name : str
            The name of a figure in the sweep's `figures/` folder without its ending, such as
            "against_n". docs/report.md lists them.
        methods : list of str, optional
            The methods to show, by their names in the command. Each keeps the colour and the
            marker that it has in the report. By default all are shown.
        width : float, optional
            The width in inches at which the figure will be printed, from 2 to 50. The panels are
            rearranged to fit, the text keeps its size of 8 or 9 points, and the heading is left to
            your caption. By default the figure is as in the report.

        Returns
        -------
        matplotlib.figure.Figure
            Its `savefig` embeds TrueType fonts in a PDF, and no Type 3 fonts.

        Raises
        ------
        TabMGPError
            If the sweep has no such figure or method. The message lists those that it has.

        Examples
        --------
        >>> figure = sweep.plot("density_gaussian", methods=["hc3"], width=3.25)
        >>> float(figure.get_figwidth())
        3.25
        >>> figure.savefig("densities.pdf")
        """
        _check_width(width)
        chosen = self._checked_methods(methods)
        report = self._report
        problems = catalogue.give_looks(report.outcomes)
        outcomes = catalogue.drawn_cells(report.outcomes)

        other_names = []
        with canvas.style(width):
            for plot in catalogue.of_report(outcomes, self._last_against(), chosen):
                if plot.name == name:
                    for line in [*report.damaged, *problems, *report.warnings]:
                        warnings.warn(line, TabMGPWarning, stacklevel=2)
                    return plot.figure
                other_names.append(plot.name)

        problem = f"there is no figure {name!r}"
        if chosen:
            problem += f" of {', '.join(chosen)}"
        if not other_names:
            raise TabMGPError(f"{problem}, nor any other; `sweep.cells` shows what is done")
        raise TabMGPError(f"{problem}; choose from {', '.join(other_names)}")

    def _checked_methods(self, methods: Iterable[str] | None) -> list[str] | None:
        """Return the methods as a list. Raise unless they are some of the sweep's."""
        if methods is None:
            return None
        known = list(dict.fromkeys(entry.method for entry in self._manifest.entries))
        cure = f"choose from {', '.join(known)}"
        if isinstance(methods, str) or not isinstance(methods, Iterable):
            methods = [methods]
        chosen = list(methods)
        if not chosen:
            raise TabMGPError(f"methods is empty; leave it out, or {cure}")
        for method in chosen:
            if method not in known:
                raise TabMGPError(f"there is no method {method!r} in this sweep; {cure}")
        return chosen

    def _last_against(self) -> str | None:
        """Return the method of the report's paired differences, which `tabmgp-report` may set."""
        try:
            paired = pd.read_csv(self._folder / "tables/paired.csv", dtype=str, nrows=1)
            return paired["against"].iloc[0]
        except (OSError, ValueError, LookupError):  # there is no such table, or it has no rows
            return self._report.against

    def posterior(self, rep: int = 0, **keys: Any) -> SweptPosterior:
        """Return one repetition's posterior, from the one cell that has these keys.

        Parameters
        ----------
        rep : int, default 0
            The repetition, counted from 0.
        **keys
            As many config keys as it takes to single out a cell, such as `method="bb"`. A key's
            last word will do, as in `n=50` for `setup.n`.

        Returns
        -------
        Posterior
            With one more attribute, `truth`: the population's θ* by parameter, or None for a table
            that is no population.

        Examples
        --------
        >>> post = sweep.posterior(rep=1, method="hc3")
        >>> errors = post.summary()["mean"] - post.truth
        """
        entries = [entry for entry in self._manifest.entries if not entry.is_acid]
        for name, value in keys.items():
            entries = self._having(entries, name, value)
        entry = _the_one(entries, rep)
        result = self._read(entry, rep)
        about = result.about | {"title": entry.look.title, "notices": entry.notices}
        return SweptPosterior(dataclasses.replace(result, about=about), entry.truth_of(rep))

    def _having(self, entries: list[Entry], name: str, value: Any) -> list[Entry]:
        """Return the cells in which a key has that value, and those that do not use the key."""
        key = self._full_key(name)
        values = [_keys(entry).get(key, value) for entry in entries]
        if value not in values:
            listed = ", ".join(dict.fromkeys(map(str, values)))
            raise TabMGPError(f"no such cell has {name}={value!r}; choose from {listed}")
        return [entry for entry, own in zip(entries, values, strict=True) if own == value]

    def _full_key(self, name: str) -> str:
        """Return the key that a name stands for. Among keys that end in it, a swept one wins."""
        known: dict[str, Any] = {}
        swept: dict[str, Any] = {}
        for entry in self._manifest.entries:
            known |= _keys(entry)
            swept |= entry.labels
        if name in known:
            return name
        for candidates in (swept, known):
            matches = sorted(key for key in candidates if key.rpartition(".")[2] == name)
            if len(matches) == 1:
                return matches[0]
            if matches:
                raise TabMGPError(
                    f"{name} may be {' or '.join(matches)}; give it as **{{KEY: ...}}"
                )
        raise unknown("key", name, known)

    def _read(self, entry: Entry, rep: int) -> Result:
        """Return a repetition's result with its rollouts. Raise if it failed or is missing."""
        writing.check_stores(self._folder, dataclasses.replace(self._manifest, entries=[entry]))
        store = Store(entry.out_of(self._folder), warnings.warn, set_aside=False)
        result = store.posterior(entry.keys[rep], whole=True)
        if result:
            return result.with_rollouts(store.cache(result.about["rollouts"]))
        cure = f"to finish the sweep, run: {self._manifest.command}"
        cause = store.failure(entry.keys[rep])
        if cause:
            raise TabMGPError(f"that posterior failed ({cause}); {cure}")
        raise TabMGPError(f"that posterior is missing; {cure}")

    def __repr__(self) -> str:
        return f"The sweep {self._folder}, of {len(self._manifest.entries)} cells"


def _check_width(width: float | None) -> None:
    """Raise unless the width is None, or a number of inches that a figure can be laid out for."""
    if width is None:
        return
    is_number = isinstance(width, numbers.Real)
    if not is_number or not canvas.NARROWEST_PRINT <= width <= _WIDEST_INCHES:
        raise TabMGPError(
            f"width is {width!r}; give it in inches, from {canvas.NARROWEST_PRINT:g} to "
            f"{_WIDEST_INCHES}, as in width=3.25"
        )


def _keys(entry: Entry) -> dict[str, Any]:
    """Return every key by which a user may ask for the cell, with its value."""
    ids = {"setup": entry.setup, "method": entry.method, "model": entry.model}
    return entry.settings | entry.labels | ids


def _the_one(entries: list[Entry], rep: int) -> Entry:
    """Return the cell that has that repetition. Raise unless all such cells share one result."""
    if not entries:
        raise TabMGPError("that cell was skipped: no draws")
    planned = [entry for entry in entries if entry.keys]
    if not planned:
        raise TabMGPError(f"that cell was skipped: {entries[0].skipped}")
    candidates = [entry for entry in planned if rep in range(len(entry.keys))]
    if not candidates:
        most = max(len(entry.keys) for entry in planned)
        raise TabMGPError(f"rep is {rep!r}; choose from 0 to {most - 1}")

    in_tables = [entry for entry in candidates if "tables" in entry.shows]
    if in_tables:  # the others only feed a figure
        candidates = in_tables
    if len({entry.keys[rep] for entry in candidates}) > 1:
        differing = " or ".join(_differing_keys(candidates))
        raise TabMGPError(f"{len(candidates)} cells have those keys; add {differing}")
    return candidates[0]


def _differing_keys(entries: list[Entry]) -> list[str]:
    """Return the keys that would tell the cells apart."""
    keys = list(frames.IDS)
    for entry in entries:
        keys += entry.labels
    differing = []
    for key in dict.fromkeys(keys):
        values = {repr(_keys(entry).get(key)) for entry in entries}
        if len(values) > 1:
            differing.append(key)
    return differing


def load(path: str | os.PathLike) -> Any:
    """Open a saved posterior, or the results of a sweep.

    Parameters
    ----------
    path : str or path
        A file that `Posterior.save` wrote, any `.nc` file of a store, or a sweep's folder such as
        "outputs/NAME". Files of every earlier release open too.

    Returns
    -------
    Posterior or Sweep
        A `Posterior` from a file, and a `Sweep` from a folder.

    Raises
    ------
    TabMGPError
        If the path holds neither, or the file is damaged or comes from a newer release.

    Examples
    --------
    >>> import pandas as pd
    >>> import tabmgp
    >>> trial = pd.DataFrame({"dose": range(20), "response": [3.1, 4.7, 4.2, 6.5] * 5})
    >>> tabmgp.posterior(trial, "response", method="hc3").save("trial.nc")
    >>> tabmgp.load("trial.nc").summary().index.tolist()
    ['intercept', 'dose']
    """
    path = Path(path).expanduser()
    if path.is_dir():
        return Sweep(path)
    return results.load(path)
