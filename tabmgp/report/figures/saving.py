"""Writing a sweep's figures, and keeping those that have not changed.

Drawing is most of a report's time. So the folder records three kinds of digest: one of all that
the figures were made from, and for each figure one of what it shows and one of its files.
"""

import base64
import dataclasses
import hashlib
import json
import pickle
import secrets
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from tabmgp import collector, files
from tabmgp.report.figures import canvas
from tabmgp.report.tables import markup

RECORD = ".drawn"  # in the sweep's folder; without it every figure is drawn
_PACKAGE = Path(__file__).parents[2]

Write = Callable[[str, bytes], None]  # takes a file's name in the sweep's folder, and its content


@dataclasses.dataclass(frozen=True)
class Drawn:
    """A figure whose files are in the folder."""

    name: str
    title: str
    caption: str
    frame: Sequence[float]  # the fields of a `canvas.Frame`
    content: str  # a digest of what it shows
    written: str  # a digest of its files

    @property
    def files(self) -> list[str]:
        """Return the names of its png, pdf and csv files in the sweep's folder."""
        return [f"figures/{self.name}.{suffix}" for suffix in ("png", "pdf", "csv")]

    def image(self, folder: Path) -> str:
        """Return its png file in base 64."""
        png = (folder / self.files[0]).read_bytes()
        return base64.b64encode(png).decode()


def figures(
    folder: Path, source: object, plots: Callable[[], Iterable[canvas.Plot]], write: Write
) -> list[Drawn]:
    """Write the files of each plot that has changed, and return all the figures.

    `source` is all that the plots are made from. If it is as it was, `plots` is not even called.
    """
    code = sorted((path.name, path.stat().st_mtime) for path in _PACKAGE.rglob("*.py"))
    source_digest = _digest(code, source)
    recorded_digest, recorded = _recorded(folder)
    intact = {old.name: old for old in recorded if old.written == _digest_of_files(folder, old)}
    if source_digest == recorded_digest and len(intact) == len(recorded):
        return recorded

    current = []
    with collector.older_objects_frozen(), canvas.style():
        for plot in plots():
            csv = markup.csv(plot.numbers)
            content = _digest(code, csv, plot.caption, plot.looks())
            if plot.name in intact and intact[plot.name].content == content:
                current.append(intact[plot.name])
            else:
                current.append(_save(folder, plot, csv, content, write))
    record = [source_digest, [vars(drawn) for drawn in current]]
    files.write_atomically(folder / RECORD, json.dumps(record))
    return current


def _save(folder: Path, plot: canvas.Plot, csv: str, content: str, write: Write) -> Drawn:
    png = plot.as_bytes("png")
    title = plot.figure.get_label()
    drawn = Drawn(plot.name, title, plot.caption, plot.frame(), content, written="")
    rendered = [png, plot.as_bytes("pdf"), csv.encode()]
    for name, file_content in zip(drawn.files, rendered, strict=True):
        write(name, file_content)
    return dataclasses.replace(drawn, written=_digest_of_files(folder, drawn))


def _digest(*parts: object) -> str:
    try:
        return hashlib.sha256(pickle.dumps(parts)).hexdigest()
    except (pickle.PicklingError, AttributeError, TypeError):  # as a user's function may raise
        return secrets.token_hex()  # which matches nothing, so the figures are laid out again


def _digest_of_files(folder: Path, drawn: Drawn) -> str:
    paths = [folder / name for name in drawn.files]
    return _digest(*(path.read_bytes() for path in paths if path.is_file()))


def _recorded(folder: Path) -> tuple[str, list[Drawn]]:
    """Return the digest of the last report's source, and its figures."""
    try:
        source_digest, drawn = json.loads((folder / RECORD).read_bytes())
        return source_digest, [Drawn(**fields) for fields in drawn]
    except (OSError, ValueError, TypeError):
        return "", []
