"""Writing a sweep's figures, and keeping those that have not changed."""

import base64
import dataclasses
import hashlib
import json
import pickle
import secrets
from collections.abc import Callable, Iterable
from pathlib import Path

from tabmgp import collector, files
from tabmgp.report.figures import canvas
from tabmgp.report.tables import markup

RECORD = ".drawn"  # in the sweep's folder; without it every figure is drawn
KINDS = "png", "pdf", "csv"


@dataclasses.dataclass(frozen=True)
class Drawn:
    """A figure whose files are in the folder."""

    name: str
    title: str
    caption: str
    content: str  # a digest of what it shows
    written: str  # and one of its files

    @property
    def files(self) -> list[str]:
        """Their names in the sweep's folder."""
        return [f"figures/{self.name}.{kind}" for kind in KINDS]

    def image(self, folder: Path) -> str:
        """The png in base 64."""
        return base64.b64encode((folder / self.files[0]).read_bytes()).decode()


def figures(
    folder: Path,
    source: object,
    plots: Callable[[], Iterable[canvas.Plot]],
    write: Callable[[str, bytes], None],
) -> list[Drawn]:
    """`source` is all that the plots are made from. If it is as it was, none is even laid out."""
    code = [(path.name, path.stat().st_mtime) for path in Path(__file__).parents[2].rglob("*.py")]
    ours, (theirs, before) = _digest(sorted(code), source), _recorded(folder)
    whole = {old.name: old for old in before if old.written == _on_disk(folder, old)}
    if ours == theirs and len(whole) == len(before):
        return before
    found = []
    with collector.older_objects_frozen(), canvas.style():
        for plot in plots():
            numbers = markup.csv(plot.numbers)
            content = _digest(sorted(code), numbers, plot.caption, plot.looks())
            drawn = whole.get(plot.name)
            if not drawn or drawn.content != content:
                drawn = Drawn(plot.name, plot.figure.get_label(), plot.caption, content, "")
                made = plot.as_bytes("png"), plot.as_bytes("pdf"), numbers.encode()
                for name, each in zip(drawn.files, made, strict=True):
                    write(name, each)
                drawn = dataclasses.replace(drawn, written=_on_disk(folder, drawn))
            found.append(drawn)
    files.write_atomically(folder / RECORD, json.dumps([ours, [vars(each) for each in found]]))
    return found


def _digest(*parts: object) -> str:
    try:
        return hashlib.sha256(pickle.dumps(parts)).hexdigest()
    except (pickle.PicklingError, AttributeError, TypeError):  # as of a user's function
        return secrets.token_hex()


def _recorded(folder: Path) -> tuple[str, list[Drawn]]:
    try:
        source, drawn = json.loads((folder / RECORD).read_bytes())
        return source, [Drawn(**each) for each in drawn]
    except (OSError, ValueError, TypeError):
        return "", []


def _on_disk(folder: Path, drawn: Drawn) -> str:
    paths = (folder / name for name in drawn.files)
    return _digest(*(path.read_bytes() for path in paths if path.is_file()))
