"""The report's files in a sweep's folder: writing them, and removing or saving older ones.

The folder lists each file that a report has written there, so a user's own files are never removed.
"""

import csv
import io
import zipfile
from collections.abc import Collection
from pathlib import Path

from tabmgp import files
from tabmgp.errors import StoreError
from tabmgp.report.contents import Report
from tabmgp.study import claims, manifest

PAGE = "report.html"
EARLIER_REPORT = "earlier_report.zip"
_RECORD = ".written"


class ReportFiles:
    """The files of one report, as they are written into a sweep's folder."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.names: list[str] = []  # relative to the folder
        self._recorded = _recorded(folder)

    def write(self, name: str, content: str | bytes) -> None:
        """Write a file. It is listed first, so that a report that is cut short leaves no stray."""
        if name not in self._recorded:
            self._recorded.add(name)
            files.write_atomically(self.folder / _RECORD, "\n".join(sorted(self._recorded)))
        files.write_atomically(self.folder / name, content)
        self.names.append(name)

    def finish(self, kept: Collection[str]) -> None:
        """Remove what an earlier report wrote, unless this one wrote it again or `kept` it."""
        current = {*self.names, *kept}
        for path in _report_files(self.folder, self._recorded - current):
            _remove(path)
        files.write_atomically(self.folder / _RECORD, "\n".join(sorted(current)))


def begin_sweep(folder: Path, sweep: manifest.Manifest) -> None:
    """Write the sweep's manifest, after removing the report of any other sweep from the folder."""
    if not claims.holds(folder, sweep):
        for path in _report_files(folder, _recorded(folder)):
            _remove(path)
        _remove(folder / EARLIER_REPORT)
    manifest.write(folder, sweep)


def results_lost(folder: Path, report: Report) -> int:
    """Return how many more posteriors the folder's tables show than the store now holds."""
    try:
        with (folder / "tables/joint.csv").open(encoding="utf-8", newline="") as table:
            shown = sum(int(row["reps"]) for row in csv.DictReader(table))
    except (OSError, KeyError, TypeError, ValueError, csv.Error):
        return 0
    stored = sum(len(outcome.done) for outcome in report.tabled)
    return max(shown - stored, 0)


def save_earlier_report(folder: Path) -> None:
    """Put the folder's report into an archive, unless an earlier and fuller one is there."""
    if (folder / EARLIER_REPORT).exists():
        return
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive:
        for path in _report_files(folder, _recorded(folder)):
            archive.write(path, path.relative_to(folder))
    files.write_atomically(folder / EARLIER_REPORT, content.getvalue())


def _recorded(folder: Path) -> set[str]:
    try:
        return set((folder / _RECORD).read_text(encoding="utf-8", errors="replace").splitlines())
    except OSError:
        return set()


def _report_files(folder: Path, names: Collection[str]) -> list[Path]:
    """Return the files of those names. A stranger's list must not lead out of the folder."""
    present = [*folder.glob(PAGE), *folder.glob("tables/**/*"), *folder.glob("figures/*")]
    return [path for path in present if path.relative_to(folder).as_posix() in names]


def _remove(path: Path) -> None:
    try:
        path.unlink(missing_ok=True)
    except OSError as error:
        raise StoreError(
            f"cannot remove the outdated {path}: {error.strerror}; close it or check its "
            "permissions, then run the same command again"
        ) from error
